package pypi

import (
	"bytes"
	"cmp"
	"html"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	pageName = "index.html"
	pageType = "text/html; charset=utf-8"
	pageEnd  = "</body></html>\n"
)

// Artifacts implements [format.Protocol].
func (Format) Artifacts(record *index.Record, release *index.Release) []format.File {
	var files []format.File
	for _, file := range release.Stored() {
		if file.Role != index.Readme {
			files = append(files, format.File{Path: "files/" + record.Name + "/" + file.Name, Blob: file.SHA256})
		}
	}
	return files
}

// Documents implements [format.Protocol]. Links are relative, so a page works under any URL.
func (Format) Documents(record *index.Record, site format.Site) ([]format.File, error) {
	const bytesPerFile = 320 // a wheel's link is longer, and its metadata has none
	files := 0
	for _, release := range record.Releases {
		files += len(release.Files)
	}
	p := newPage("Links for "+record.Name, bytesPerFile*files)
	folder := "files/" + escapePath(record.Name) + "/"
	companions := map[string]*index.File{}
	for _, release := range record.Releases {
		if release.State == index.Revoked {
			continue
		}
		clear(companions)
		for i, file := range release.Files {
			if file.Role != index.Archive {
				companions[file.Name] = &release.Files[i]
			}
		}
		for i := range release.Files {
			if file := &release.Files[i]; file.Role == index.Archive {
				p.write(`<a href="../../`, folder, escapePath(file.Name))
				if digest := digestOf(file); digest != "" {
					p.write("#", digest)
				}
				p.write(`"`)
				p.describe(release, file, companions[file.Name+metadataSuffix])
				if provenance := companions[file.Name+provenanceSuffix]; provenance != nil {
					p.attribute("data-provenance", site.URL+"/pypi/"+folder+escapePath(provenance.Name)) // must be absolute
				}
				p.write(">", html.EscapeString(file.Name), "</a><br>\n")
			}
		}
	}
	p.write(pageEnd)
	return []format.File{{Path: "simple/" + record.Name + "/" + pageName, Data: p.Bytes()}}, nil
}

// Listing implements [format.Lister].
func (Format) Listing(names []string) []format.File {
	p := newPage("Simple index", 64*len(names))
	for _, name := range names {
		p.write(`<a href="`, escapePath(name), `/">`, html.EscapeString(name), "</a><br>\n")
	}
	p.write(pageEnd)
	return []format.File{{Path: "simple/" + pageName, Data: p.Bytes()}}
}

// Route implements [format.Protocol].
func (Format) Route(path string) format.Route {
	top, rest, _ := strings.Cut(path, "/")
	name, file, _ := strings.Cut(rest, "/")
	switch {
	case top == "simple" && (rest == "" || rest == pageName):
		return format.Route{Listing: true, ContentType: pageType}
	case checkSpelling(name) != nil:
	case top == "simple" && (file == "" || file == pageName):
		return format.Route{Package: name, ContentType: pageType}
	case top != "files" || file == "" || file[0] == '.' || strings.ContainsAny(file, `/\`):
	case strings.HasSuffix(file, metadataSuffix):
		return format.Route{Package: name, Artifact: true, ContentType: "text/plain; charset=utf-8"}
	case strings.HasSuffix(file, provenanceSuffix):
		return format.Route{Package: name, Artifact: true, ContentType: "application/json"}
	default:
		return format.Route{Package: name, Artifact: true, ContentType: "application/octet-stream"}
	}
	return format.Route{}
}

type page struct{ bytes.Buffer }

func newPage(title string, size int) *page {
	p := new(page)
	p.Grow(512 + size)
	title = html.EscapeString(title)
	p.write("<!DOCTYPE html>\n", `<html lang="en"><head><meta charset="utf-8"><meta name="pypi:repository-version" content="1.3">`,
		"<title>", title, "</title></head>\n<body><h1>", title, "</h1>\n")
	return p
}

func (p *page) write(parts ...string) {
	for _, part := range parts {
		p.WriteString(part)
	}
}

func (p *page) attribute(name, value string) { p.write(" ", name, `="`, html.EscapeString(value), `"`) }

func (p *page) describe(release *index.Release, file, metadata *index.File) {
	if file.Requires != "" {
		p.attribute("data-requires-python", file.Requires)
	}
	if metadata != nil {
		digest := cmp.Or(digestOf(metadata), "true")
		p.write(` data-core-metadata="`, digest, `" data-dist-info-metadata="`, digest, `"`)
	}
	if release.State == index.Yanked {
		p.attribute("data-yanked", release.Reason)
	}
	if file.Size > 0 {
		p.write(` data-size="`)
		p.Write(append(strconv.AppendInt(p.AvailableBuffer(), file.Size, 10), '"'))
	}
	if !file.Time.IsZero() {
		p.write(` data-upload-time="`)
		p.Write(append(file.Time.UTC().AppendFormat(p.AvailableBuffer(), time.RFC3339), '"'))
	}
}

// digestOf returns ALGORITHM=HEX, escaped. A cache may know only an upstream's digests.
func digestOf(file *index.File) string {
	if file.SHA256 != "" {
		return "sha256=" + string(file.SHA256)
	}
	for _, algorithm := range []string{"sha256", "sha512", "sha384", "sha224", "sha1", "md5"} {
		if digest := file.Hashes[algorithm]; digest != "" {
			return algorithm + "=" + html.EscapeString(digest)
		}
	}
	return ""
}

// escapePath is safe in an attribute too. It escapes '+', which S3 reads as a space.
func escapePath(element string) string {
	return strings.ReplaceAll(url.QueryEscape(element), "+", "%20")
}

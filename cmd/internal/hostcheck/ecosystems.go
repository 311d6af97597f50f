package hostcheck

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/granary/granary/cmd/internal/wording"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

func hostingOf(f format.Format) format.Hosting {
	if hosted, ok := f.(format.Hosted); ok {
		return hosted.Hosting()
	}
	return format.Hosting{}
}

// formatsWith names the formats that have a need, for a sentence.
func formatsWith(need func(format.Hosting) bool) string {
	var names []string
	for _, f := range formats.All() {
		if need(hostingOf(f)) {
			names = append(names, f.Name())
		}
	}
	return wording.And(names)
}

// checkBaseURL reads the URL that the tree was made for from a file that every tree has.
func (e *exam) checkBaseURL(ctx context.Context) {
	base := "" // without such a file, the check fails
	for _, f := range formats.All() {
		configurer, configures := f.(format.Configurer)
		if !configures || !hostingOf(f).AbsoluteURLs {
			continue
		}
		link := regexp.MustCompile(`(\w+://[^\s"]*?)/` + regexp.QuoteMeta(e.index+"/"+f.Name()+"/"))
		for _, file := range configurer.Configuration(format.Site{URL: e.url + "/" + e.index}) {
			reply := e.get(ctx, f.Name()+"/"+file.Path)
			if match := link.FindSubmatch(reply.body); match != nil && reply.status == http.StatusOK {
				base = string(match[1])
			}
		}
	}
	e.note("base URL", base != e.url, Warned,
		"%s are sent to %q for downloads; unless that is meant, generate or deploy again with --base-url %s",
		formatsWith(func(h format.Hosting) bool { return h.AbsoluteURLs }), base, e.url)
}

// checkDocuments runs each format's own checks.
func (e *exam) checkDocuments(ctx context.Context, documents []format.File) {
	for _, f := range formats.All() {
		top := f.Name() + "/"
		for _, check := range hostingOf(f).Checks {
			e.with(check.Name, documents, pathLike(top+check.Documents), func(_ string, file format.File) {
				folder := strings.TrimSuffix(strings.TrimPrefix(file.Path, top), "/index.html")
				e.checkDocument(ctx, check, top+check.Request(folder))
			})
		}
	}
}

func (e *exam) checkDocument(ctx context.Context, check format.HostCheck, path string) {
	reply := e.get(ctx, path)
	problem := check.Problem(reply.status, reply.header.Get("Content-Type"), reply.body)
	e.note(check.Name, problem != "", Failed, "%s gives %s %s", path, reply, problem)
	if problem != "" || check.Data == "" {
		return
	}
	e.checkFresh("caching of documents", reply)
	e.note(check.Data+" are no pages", isPage(reply), Warned,
		"a browser renders %s; send it as application/json, or with Content-Security-Policy: sandbox", path)
}

// gzipRank sorts first the files whose names show that they are gzipped.
func gzipRank(file format.File) int {
	for _, f := range formats.All() {
		for _, archive := range format.Describe(f).Archives {
			if archive.Gzipped && strings.HasSuffix(file.Path, archive.Suffix) {
				return 0
			}
		}
	}
	return 1
}

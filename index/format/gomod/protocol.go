package gomod

import (
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/module"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	plainText = "text/plain; charset=utf-8"
	jsonText  = "application/json"
)

var (
	extensions   = map[index.Role]string{index.Archive: ".zip", index.Metadata: ".mod"}
	contentTypes = map[string]string{".zip": "application/zip", ".mod": plainText, ".info": jsonText}
)

// Artifacts implements [format.Protocol].
func (Format) Artifacts(record *index.Record, release *index.Release) []format.File {
	stem := escape(record.Name) + "/@v/" + escape(release.Version)
	var files []format.File
	for _, file := range release.Stored() {
		if extension, served := extensions[file.Role]; served {
			files = append(files, format.File{Path: stem + extension, Blob: file.SHA256})
		}
	}
	return append(files, format.File{Path: stem + ".info", Data: info(release)})
}

func info(release *index.Release) []byte {
	when := release.Time()
	if module.IsPseudoVersion(release.Version) {
		when, _ = module.PseudoVersionTime(release.Version) // zero if it is no date, and then left out
	}
	// A valid version holds nothing that JSON escapes.
	text := `{"Version":"` + release.Version + `"`
	if !when.IsZero() {
		text += `,"Time":"` + when.UTC().Format(time.RFC3339) + `"`
	}
	return []byte(text + "}\n")
}

// Documents implements [format.Protocol]. A yanked release is in neither file, so
// go no longer chooses it but still fetches it for a go.mod that names it.
func (f Format) Documents(record *index.Record, _ format.Site) ([]format.File, error) {
	list := []byte{}
	var stable, prerelease, pseudo *index.Release // the highest of each
	for _, release := range record.Releases {
		switch {
		case release.State != index.Live:
			continue
		case module.IsPseudoVersion(release.Version):
			pseudo = release
			continue
		case f.Prerelease(release.Version):
			prerelease = release
		default:
			stable = release
		}
		list = append(append(list, release.Version...), '\n')
	}
	folder := escape(record.Name)
	files := []format.File{{Path: folder + "/@v/list", Data: list}}
	preferred := []*index.Release{stable, prerelease, pseudo}
	if i := slices.IndexFunc(preferred, func(r *index.Release) bool { return r != nil }); i >= 0 {
		files = append(files, format.File{Path: folder + "/@latest", Data: info(preferred[i])})
	}
	return files, nil
}

// Route implements [format.Protocol]. The .info of a branch or commit is no
// artifact: only an upstream can answer it, and the answer changes.
func (f Format) Route(route string) format.Route {
	escaped, rest, _ := strings.Cut(route, "/@")
	name, err := module.UnescapePath(escaped)
	if err != nil || f.CheckName(name) != nil {
		return format.Route{}
	}
	switch rest {
	case "latest":
		return format.Route{Package: name, ContentType: jsonText}
	case "v/list":
		return format.Route{Package: name, ContentType: plainText}
	}
	file, versioned := strings.CutPrefix(rest, "v/")
	extension := path.Ext(file)
	version, err := module.UnescapeVersion(strings.TrimSuffix(file, extension))
	exact := f.CheckVersion(version) == nil
	if !versioned || err != nil || contentTypes[extension] == "" || !exact && extension != ".info" {
		return format.Route{}
	}
	return format.Route{Package: name, Artifact: exact, ContentType: contentTypes[extension]}
}

package npm

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	documentName  = "index.html" // what static hosts send for a folder
	filesInfix    = "/-/"
	tagsPrefix    = "-/package/"
	tagsSuffix    = "/dist-tags"
	tarballSuffix = ".tgz"
	jsonType      = "application/json"
)

// Artifacts implements [format.Protocol].
func (Format) Artifacts(record *index.Record, release *index.Release) []format.File {
	var files []format.File
	for _, file := range release.Stored() {
		if file.Role == index.Archive || file.Role == index.Provenance {
			files = append(files, format.File{Path: record.Name + filesInfix + file.Name, Blob: file.SHA256})
		}
	}
	return files
}

// Documents implements [format.Protocol].
func (Format) Documents(record *index.Record, site format.Site) ([]format.File, error) {
	tags := appendEscaped(nil, encode(Tags(record)))
	return []format.File{
		{Path: record.Name + "/" + documentName, Data: packument(record, site, tags)},
		{Path: tagsPrefix + record.Name + tagsSuffix, Data: tags},
	}, nil
}

// Route implements [format.Protocol].
func (f Format) Route(path string) format.Route {
	route := format.Route{ContentType: jsonType}
	if rest, ok := strings.CutPrefix(path, tagsPrefix); ok {
		route.Package, ok = strings.CutSuffix(rest, tagsSuffix)
		if !ok {
			return format.Route{}
		}
	} else if name, file, ok := strings.Cut(path, filesInfix); ok && !isScope(name) {
		route = artifactRoute(name, file)
	} else if name, file, ok := strings.Cut(path, "/-"+filesInfix); ok { // the package @scope/-
		route = artifactRoute(name+"/-", file)
	} else {
		route.Package = strings.TrimSuffix(strings.TrimSuffix(path, "/"+documentName), "/")
	}
	if f.CheckName(route.Package) != nil {
		return format.Route{}
	}
	return route
}

func isScope(name string) bool { return strings.HasPrefix(name, "@") && !strings.Contains(name, "/") }

func artifactRoute(name, file string) format.Route {
	switch {
	case strings.ContainsAny(file, `/\`):
	case strings.HasSuffix(file, tarballSuffix):
		return format.Route{Package: name, Artifact: true, ContentType: "application/octet-stream"}
	case strings.HasSuffix(file, provenanceSuffix):
		return format.Route{Package: name, Artifact: true, ContentType: jsonType}
	}
	return format.Route{}
}

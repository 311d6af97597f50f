package web

import (
	"strings"

	"github.com/granary/granary/index"
)

// StaticPackageFolder is where the static pages of a package or a version are, from the
// top of the tree. The names are safe on any disk and in any URL.
func StaticPackageFolder(indexName, format, name, version string) string {
	folder := "/ui/packages/" + indexName + "/" + format + "/" + index.FileName(name)
	if version != "" {
		folder += "/v" + index.FileName(strings.TrimPrefix(version, "v"))
	}
	return folder
}

// PackageLink links to a package's page or, with a version, to that version's.
func (r *Request) PackageLink(indexName, format, name, version string) string {
	if r.static {
		return r.Link(StaticPackageFolder(indexName, format, name, version) + "/index.html")
	}
	return r.Link(PackagePath(indexName, format, name, version))
}

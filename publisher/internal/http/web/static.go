package web

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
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

// NewStatic makes a site whose pages are files. It serves nothing.
func NewStatic() *Site {
	s := &Site{assets: assets{}}
	s.AddAssets(files)
	return s
}

// Assets returns the content of each asset, by its path from the top.
func (s *Site) Assets() map[string][]byte {
	all := map[string][]byte{}
	for _, a := range s.assets {
		all[a.path] = a.data
	}
	return all
}

// File returns the request for the static page at a path from the top, for [View.Bytes].
// Its links are relative, so that the tree works under any URL.
func (s *Site) File(path string) *Request {
	root := cmp.Or(strings.TrimSuffix(strings.Repeat("../", strings.Count(path, "/")-1), "/"), ".")
	return &Request{Request: &http.Request{URL: &url.URL{Path: path}}, Caller: new(account.Caller), site: s, root: root, static: true}
}

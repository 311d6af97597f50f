package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
	"strings"

	"github.com/granary/granary/index"
)

//go:embed assets templates
var files embed.FS

const assetFolder = "/ui/assets/"

// The system's table of types differs between machines.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

type asset struct {
	path string // with a digest of data, so that it can be cached for ever
	data []byte
}

// assets are by the names of their sources.
type assets map[string]asset

// AddAssets serves the files in the folder assets/ of an embedded tree.
func (s *Site) AddAssets(from embed.FS) {
	names, _ := fs.Glob(from, "assets/*") // the pattern is well-formed
	for _, name := range names {
		data, _ := from.ReadFile(name) // it is in memory
		name := path.Base(name)
		extension := path.Ext(name)
		if extension == ".css" {
			data = withColours(data)
		}
		digest := string(index.Sum(data)[:12])
		s.assets[name] = asset{assetFolder + strings.TrimSuffix(name, extension) + "." + digest + extension, data}
	}
}

func (s *Site) serveAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	extension := path.Ext(r.URL.Path)
	stem, _, _ := strings.Cut(name, ".")
	found, known := s.assets[stem+extension]
	if !known {
		http.NotFound(w, r)
		return
	}
	// During an upgrade, one instance is asked for what another's page named.
	caching := "no-store"
	if found.path == r.URL.Path {
		caching = "public, max-age=31536000, immutable"
	}
	w.Header().Set("Cache-Control", caching)
	w.Header().Set("Content-Type", assetTypes[extension])
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(found.data) // the client may have left
}

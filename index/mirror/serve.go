package mirror

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/site"
)

// ServeHTTP serves the trees, /INDEX.git, /indexes.json and /healthz.
func (m *Mirror) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	first, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	name, isGit := strings.CutSuffix(first, ".git")
	switch {
	case r.Method == http.MethodPost && r.URL.Path == ReportPath && m.checksReaders():
		m.passReportOn(w, r)
	case !isGit && r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "this is a mirror, which only serves reads; send writes to the registry itself", http.StatusMethodNotAllowed)
	case r.URL.Path == "/healthz":
		m.serveHealth(w)
	case r.URL.Path == "/"+index.ListingPath:
		m.serveListing(w, r)
	case index.CheckName(name) != nil:
		http.Error(w, "not found; /"+index.ListingPath+" lists the indexes of this mirror", http.StatusNotFound)
	default:
		m.serveIndex(w, r, name, isGit, rest)
	}
}

func (m *Mirror) serveIndex(w http.ResponseWriter, r *http.Request, name string, isGit bool, path string) {
	var s *served
	replica := m.replica(name)
	if replica != nil {
		s = replica.served.Load()
	}
	if s == nil || s.tip.Settings().Private {
		w.Header().Set("Cache-Control", "private, no-cache")
		admitted := m.admitReader(w, r, name, s)
		if !admitted {
			return
		}
	}
	var err error
	if isGit {
		answered := replica.repo.ServeGit(w, r, path)
		if !answered {
			err = fs.ErrNotExist
		}
	} else {
		err = s.site.Serve(w, r, s.tip.Settings(), path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		w.Header().Set("Cache-Control", "no-store")
		http.Error(w, "not found", http.StatusNotFound)
	} else if err != nil {
		m.options.Log.Error("reading the tree failed", "index", name, "error", err)
		http.Error(w, "the mirror could not read the file", http.StatusInternalServerError)
	}
}

func (m *Mirror) serveListing(w http.ResponseWriter, r *http.Request) {
	content, err := site.Dir{Root: m.folder.path("site")}.Open(r.Context(), index.ListingPath)
	if err != nil {
		http.Error(w, "the mirror has no index yet", http.StatusServiceUnavailable)
		return
	}
	defer content.Close()
	site.ServeContent(w, r, site.Headers{ContentType: "application/json", CacheControl: "no-cache"}, content)
}

// serveHealth fails only while there is nothing to serve: a mirror is needed most when its
// source is down. It names no private index, and leaves the reasons to the log.
func (m *Mirror) serveHealth(w http.ResponseWriter) {
	status := m.Status()
	health := struct {
		Status  string        `json:"status"`
		Indexes []IndexStatus `json:"indexes"`
	}{"ok", []IndexStatus{}}
	if status.Problem != "" {
		health.Status = "degraded"
	}
	for _, entry := range status.Indexes {
		if entry.Problem != "" || time.Now().After(entry.Expires) {
			health.Status = "degraded"
		}
		entry.Problem = ""
		if !entry.Private && entry.Serial > 0 {
			health.Indexes = append(health.Indexes, entry)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	if !slices.ContainsFunc(status.Indexes, func(entry IndexStatus) bool { return entry.Serial > 0 }) {
		health.Status = "starting"
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(health) // the reader may leave
}

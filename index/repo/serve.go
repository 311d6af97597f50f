package repo

import (
	"compress/gzip"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"strings"
	"time"
)

const maxFetchRequestBytes = 16 << 20

var (
	// clones bounds the git processes at work; further requests wait.
	clones          = make(chan struct{}, 4*runtime.NumCPU())
	protocolPattern = regexp.MustCompile(`^version=[012]$`)
)

// ServeGit answers git's smart HTTP protocol for fetches. path follows "INDEX.git/".
// It reports false, having written nothing, for any other request. It needs git.
func (r *Repo) ServeGit(w http.ResponseWriter, request *http.Request, path string) bool {
	args := []string{"upload-pack", "--stateless-rpc", "--timeout=120", "."}
	protocol := request.Header.Get("Git-Protocol")
	var body io.Reader
	switch {
	case request.Method == http.MethodGet && path == "info/refs" && request.URL.Query().Get("service") == "git-upload-pack":
		args = append(args, "--advertise-refs")
		w.Header().Set("Content-Type", "application/x-git-upload-pack-advertisement")
	case request.Method == http.MethodPost && path == "git-upload-pack":
		var err error
		if body, err = fetchRequest(request); err != nil {
			http.Error(w, "unreadable git request: "+err.Error(), http.StatusBadRequest)
			return true
		}
		w.Header().Set("Content-Type", "application/x-git-upload-pack-result")
	default:
		return false
	}
	select {
	case clones <- struct{}{}:
		defer func() { <-clones }()
	case <-request.Context().Done():
		return true
	}
	command := r.Git(request.Context(), args...)
	if protocolPattern.MatchString(protocol) {
		command.Env = append(command.Env, "GIT_PROTOCOL="+protocol)
	}
	if w.Header().Get("Cache-Control") == "" {
		w.Header().Set("Cache-Control", "no-cache")
	}
	out := &flusher{w: w}
	if body == nil && protocol != "version=2" {
		out.prefix = "001e# service=git-upload-pack\n0000"
	}
	command.Stdin, command.Stdout = body, out
	if err := command.Run(); err != nil && !out.began {
		http.Error(w, "git upload-pack failed: "+err.Error(), http.StatusInternalServerError)
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // the connection may be used again
	return true
}

// fetchRequest reads the whole request, since git may answer before it has read it all.
func fetchRequest(request *http.Request) (io.Reader, error) {
	body := request.Body
	if request.Header.Get("Content-Encoding") == "gzip" {
		var err error
		if body, err = gzip.NewReader(body); err != nil {
			return nil, err
		}
	}
	data, err := io.ReadAll(http.MaxBytesReader(nil, body, maxFetchRequestBytes))
	return strings.NewReader(string(data)), err
}

// flusher passes git's progress on at once, and gives up on a reader that stalls.
type flusher struct {
	w      http.ResponseWriter
	prefix string
	began  bool
}

func (f *flusher) Write(p []byte) (int, error) {
	control := http.NewResponseController(f.w)
	_ = control.SetWriteDeadline(time.Now().Add(2 * time.Minute)) // where the server allows
	if !f.began {
		f.began = true
		if _, err := io.WriteString(f.w, f.prefix); err != nil {
			return 0, err
		}
	}
	n, err := f.w.Write(p)
	_ = control.Flush() // a failure shows in the next write
	return n, err
}

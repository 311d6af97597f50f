package repo

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
)

const maxFetchRequestBytes = 16 << 20

var (
	// clones bounds the git processes, and so their memory.
	clones          = fair.NewQueue(max(16, 4*runtime.NumCPU()))
	protocolPattern = regexp.MustCompile(`^version=[012]$`)

	errLongRequest = index.Errorf(index.TooLarge, "it is over the limit of %d bytes", maxFetchRequestBytes)
)

// ServeGit answers git's smart HTTP protocol for fetches. path follows "INDEX.git/".
// It reports false, having written nothing, for any other request. It needs git.
// Under a [fair.Guard], clients share its memory and processes fairly.
func (r *Repo) ServeGit(w http.ResponseWriter, request *http.Request, path string) bool {
	advertises := request.Method == http.MethodGet && path == "info/refs" && request.URL.Query().Get("service") == "git-upload-pack"
	if !advertises && (request.Method != http.MethodPost || path != "git-upload-pack") {
		return false
	}
	err := r.uploadPack(w, request, advertises)
	switch {
	case err == nil:
	case index.CodeOf(err) == index.Unavailable:
		w.Header().Set("Retry-After", "5")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case index.CodeOf(err) != "":
		http.Error(w, "unreadable git request: "+err.Error(), http.StatusBadRequest)
	default:
		http.Error(w, "git upload-pack failed: "+err.Error(), http.StatusInternalServerError)
	}
	return true
}

// uploadPack returns an error only if it has written nothing.
func (r *Repo) uploadPack(w http.ResponseWriter, request *http.Request, advertises bool) error {
	// All of it is read first, since git may answer before it has read it all. It stays packed until its turn.
	sent, err := io.ReadAll(fair.Held(request.Context(), io.LimitReader(request.Body, maxFetchRequestBytes+1)))
	if err != nil {
		return err
	}
	turn, err := clones.Take(request.Context())
	if err != nil {
		return err
	}
	defer turn.End()
	body, err := unpacked(sent, request.Header.Get("Content-Encoding"))
	if err != nil {
		return err
	}

	ctx, reader := turn.Send(request.Context(), w)
	out := &prefixed{Writer: reader}
	command := r.Git(ctx, "upload-pack", "--stateless-rpc", "--timeout=120", ".")
	command.Stdin, command.Stdout = body, out
	protocol := request.Header.Get("Git-Protocol")
	if protocolPattern.MatchString(protocol) {
		command.Env = append(command.Env, "GIT_PROTOCOL="+protocol)
	}
	w.Header().Set("Content-Type", "application/x-git-upload-pack-result")
	if advertises {
		command.Args = append(command.Args, "--advertise-refs")
		w.Header().Set("Content-Type", "application/x-git-upload-pack-advertisement")
	}
	if advertises && protocol != "version=2" {
		out.prefix = "001e# service=git-upload-pack\n0000"
	}
	if w.Header().Get("Cache-Control") == "" {
		w.Header().Set("Cache-Control", "no-cache")
	}
	err = command.Run()
	if err != nil && !out.began {
		return err
	}
	return nil
}

// unpacked checks a request's size, and returns it as a stream that takes no more memory than was sent.
func unpacked(sent []byte, encoding string) (io.Reader, error) {
	if len(sent) > maxFetchRequestBytes {
		return nil, errLongRequest
	}
	if !strings.EqualFold(encoding, "gzip") {
		return bytes.NewReader(sent), nil
	}
	stream, err := gzip.NewReader(bytes.NewReader(sent))
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%w", err)
	}
	size, err := io.Copy(io.Discard, io.LimitReader(stream, maxFetchRequestBytes+1))
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%w", err)
	}
	if size > maxFetchRequestBytes {
		return nil, errLongRequest
	}
	return stream, stream.Reset(bytes.NewReader(sent))
}

// prefixed writes a prefix before git's first byte, so that a failure to start can still be a status.
type prefixed struct {
	io.Writer
	prefix string
	began  bool
}

func (p *prefixed) Write(data []byte) (int, error) {
	if !p.began {
		p.began = true
		if _, err := io.WriteString(p.Writer, p.prefix); err != nil {
			return 0, err
		}
	}
	return p.Writer.Write(data)
}

package client

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/granary/granary/index"
)

// stallTimeout is how long a host may send nothing before the attempt is given up.
var stallTimeout = time.Minute

// host reads the files of a tree, of which it believes nothing.
type host struct {
	location  string // a URL without a final slash, or an absolute path
	folder    bool
	offline   bool
	token     string
	transport http.RoundTripper

	// needsToken holds, by index, whether reading it took the token. A CDN in
	// front of a public index has no business seeing one.
	needsToken sync.Map
}

func newHost(options Options) (*host, error) {
	h := &host{offline: options.Offline, token: options.Token, transport: options.Transport}
	location := options.Registry
	var err error
	if u, err := url.Parse(location); err == nil && u.Scheme == "file" {
		location = u.Path
		if filepath.VolumeName(strings.TrimPrefix(location, "/")) != "" {
			location = location[1:]
		}
	}
	if location == "" || strings.Contains(location, "://") {
		h.location, err = baseURL(location)
		return h, err
	}
	if info, err := os.Stat(location); err != nil || !info.IsDir() {
		return nil, index.Errorf(index.Invalid,
			"the registry %q is neither a folder nor a URL; write it like https://packages.example.com", location)
	}
	h.folder, h.offline = true, false
	h.location, err = filepath.Abs(location)
	return h, err
}

// read returns a file of at most limit bytes.
func (h *host) read(ctx context.Context, indexName, path string, limit int64) (data []byte, err error) {
	err = h.open(ctx, indexName, path, func(content io.Reader) (err error) {
		data, err = io.ReadAll(io.LimitReader(content, limit+1))
		return err
	})
	if err == nil && int64(len(data)) > limit {
		return nil, index.Errorf(index.Untrusted, "%s/%s/%s is larger than the limit of %d bytes for such a file",
			h.location, indexName, path, limit)
	}
	return data, err
}

// open hands use a file's content, again from its start after a failure. An absent
// file gives the code [index.NotFound].
func (h *host) open(ctx context.Context, indexName, path string, use func(io.Reader) error) error {
	if h.offline {
		return index.Errorf(index.Unavailable, "it is not in the cache; run once without --offline")
	}
	if h.folder {
		return openFile(filepath.Join(h.location, indexName, filepath.FromSlash(path)), use)
	}
	get := func(token string) error {
		return retry(ctx, true, func() error { return h.get(ctx, indexName+"/"+path, token, use) })
	}
	needed, known := h.needsToken.Load(indexName)
	if needed == true {
		return get(h.token)
	}
	err := get("")
	switch code := index.CodeOf(err); {
	case err == nil:
		h.needsToken.LoadOrStore(indexName, false)
	case h.token == "":
	case code == index.Unauthenticated || !known && (code == index.NotFound || code == index.Forbidden):
		err = get(h.token)
		if err == nil {
			h.needsToken.Store(indexName, true)
		}
	}
	return err
}

func openFile(path string, use func(io.Reader) error) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return index.Errorf(index.NotFound, "%s does not exist", path)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	return use(file)
}

func (h *host) get(ctx context.Context, path, token string, use func(io.Reader) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(stallTimeout, func() { cancel(errors.New("the host stopped sending")) })
	defer watchdog.Stop()
	// No request is conditional: a static host's ETag can outlive a head of the same size.
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, h.location+"/"+path, nil)
	if err != nil {
		return err
	}
	if strings.Contains(path, "/v1/blobs/") {
		request.Header.Set("Accept-Encoding", "identity") // some hosts label any gzip file as encoded
	}
	response, err := exchange(h.transport, request, token)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return use(watchedBody{response, watchdog})
}

// watchedBody feeds the watchdog, and marks a broken download as worth another attempt.
type watchedBody struct {
	response *http.Response
	watchdog *time.Timer
}

func (w watchedBody) Read(p []byte) (int, error) {
	n, err := w.response.Body.Read(p)
	w.watchdog.Reset(stallTimeout)
	if err != nil && err != io.EOF {
		err = transient{error: index.Errorf(index.Unavailable, "the download was cut off: %w", err)}
	}
	return n, err
}

package site

import (
	"bytes"
	"errors"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/internal/cache"
)

const (
	indexDocument  = "index.html"
	hotDocumentMax = 4 << 20
	hotContentMax  = 64 << 10
	worthGzip      = 1400 // what fits one packet gains nothing
)

// Header values that all answers share.
var (
	noSniff      = []string{"nosniff"}
	neverAPage   = []string{"sandbox; default-src 'none'"}
	varyEncoding = []string{"Accept-Encoding"}
	gzipEncoding = []string{"gzip"}
	byteRanges   = []string{"bytes"}
)

// Response is a file in memory, ready to be sent many times.
type Response struct {
	contentType, cacheControl []string
	plain                     body
	packed                    func() body // nil if it is never compressed
}

type body struct {
	data         []byte
	etag, length []string
}

func newBody(data []byte, etag string) body {
	return body{data, []string{`"` + etag + `"`}, []string{strconv.Itoa(len(data))}}
}

// NewResponse prepares data, which must not change afterwards.
func NewResponse(headers Headers, data []byte) *Response {
	etag := string(index.Sum(data)[:32])
	response := &Response{contentType: []string{headers.ContentType}, cacheControl: []string{headers.CacheControl}, plain: newBody(data, etag)}
	if !headers.Immutable && len(data) > worthGzip {
		response.packed = sync.OnceValue(func() body {
			var packed bytes.Buffer
			writer := gzipWriters.Get().(*gzip.Writer)
			defer gzipWriters.Put(writer)
			writer.Reset(&packed)
			_, _ = writer.Write(data) // to memory
			_ = writer.Close()
			return newBody(packed.Bytes(), etag+"-gzip")
		})
	}
	return response
}

var gzipWriters = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// ServeHTTP answers a GET or HEAD, with ETags and ranges.
func (f *Response) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header, sent := w.Header(), f.plain
	setHeaders(header, f.contentType, f.cacheControl)
	ranged := len(r.Header["Range"]) > 0
	if f.packed != nil {
		header["Vary"] = varyEncoding
		if accepted := r.Header["Accept-Encoding"]; !ranged && len(accepted) > 0 && acceptsGzip(accepted[0]) {
			header["Content-Encoding"] = gzipEncoding
			sent = f.packed()
		}
	}
	header["Etag"] = sent.etag
	if ranged || len(r.Header["If-None-Match"])+len(r.Header["If-Match"]) > 0 {
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(sent.data))
		return
	}
	header["Content-Length"], header["Accept-Ranges"] = sent.length, byteRanges
	if r.Method != http.MethodHead {
		_, _ = w.Write(sent.data) // the reader may leave
	}
}

func acceptsGzip(accepted string) bool {
	for coding := range strings.SplitSeq(accepted, ",") {
		if name, weight, _ := strings.Cut(strings.ReplaceAll(coding, " ", ""), ";q="); name == "gzip" {
			return weight == "" || strings.Trim(weight, "0.") != ""
		}
	}
	return false
}

func setHeaders(header http.Header, contentType, cacheControl []string) {
	header["Content-Type"], header["Cache-Control"] = contentType, cacheControl
	header["X-Content-Type-Options"], header["Content-Security-Policy"] = noSniff, neverAPage
}

// Serve answers a GET or HEAD for a path under /INDEX/, as a static host would: a
// folder stands for its index.html. On an error it has written nothing, and the error
// matches fs.ErrNotExist if there is no such file.
func (s *Site) Serve(w http.ResponseWriter, r *http.Request, settings *index.Settings, path string) error {
	path = strings.TrimSuffix(path, "/")
	if response, found := s.hot.get(path); found {
		hotHits.Add(1)
		response.ServeHTTP(w, r)
		return nil
	}
	if !fs.ValidPath(path) || strings.Contains("/"+path, "/"+disk.TempPrefix) {
		return fs.ErrNotExist
	}
	changes, file := s.hot.changes(), path
	content, err := s.tree.Open(r.Context(), file)
	if errors.Is(err, fs.ErrNotExist) {
		file += "/" + indexDocument
		content, err = s.tree.Open(r.Context(), file)
	}
	if err != nil {
		return err
	}
	defer content.Close()
	hotMisses.Add(1)
	headers := HeadersFor(settings, file)
	if content.Size > hotDocumentMax || headers.Immutable && content.Size > hotContentMax {
		ServeContent(w, r, headers, content)
		return nil
	}
	data, err := content.bytes()
	if err != nil {
		return err
	}
	response := NewResponse(headers, data)
	s.hot.put(path, response, changes)
	response.ServeHTTP(w, r)
	return nil
}

// ServeContent answers a GET or HEAD with a file too large to keep in memory.
func ServeContent(w http.ResponseWriter, r *http.Request, headers Headers, content *Content) {
	setHeaders(w.Header(), []string{headers.ContentType}, []string{headers.CacheControl})
	w.Header().Set("Etag", `"`+content.Version+`"`)
	// No time is sent: a second is too coarse to tell two versions apart.
	http.ServeContent(w, r, "", time.Time{}, content.ReadSeekCloser)
}

// Forget drops the files kept in memory, for when another process wrote the tree or
// the index's settings changed.
func (s *Site) Forget() {
	s.hot.mu.Lock()
	defer s.hot.mu.Unlock()
	s.hot.id = siteIDs.Add(1)
	s.hot.changed++
}

type hotKey struct {
	site uint64
	path string
}

var (
	hotResponses = cache.New[hotKey, *Response](32 << 20)
	siteIDs      atomic.Uint64

	hotHits, hotMisses atomic.Int64
)

// CacheCounts reports how many files this process has served from memory, and from a tree.
func CacheCounts() (hits, misses int64) { return hotHits.Load(), hotMisses.Load() }

// hotFiles keeps the files that are asked for, until they are written again.
type hotFiles struct {
	mu      sync.RWMutex
	id      uint64
	changed uint64
}

func (h *hotFiles) get(path string) (*Response, bool) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return hotResponses.Get(hotKey{h.id, path})
}

func (h *hotFiles) changes() uint64 {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.changed
}

// put keeps a file, unless a write since it was read may have made it stale.
func (h *hotFiles) put(path string, response *Response, changes uint64) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.changed == changes {
		hotResponses.Put(hotKey{h.id, path}, response, len(response.plain.data)*5/4+len(path)+256)
	}
}

func (h *hotFiles) forget(path string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.changed++
	hotResponses.Delete(hotKey{h.id, path})
	if folder, isDocument := strings.CutSuffix(path, "/"+indexDocument); isDocument {
		hotResponses.Delete(hotKey{h.id, folder})
	}
}

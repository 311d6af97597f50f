package mirror

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/granary/granary/index"
)

const (
	// readerMemory is how long the primary's yes to a reader's token holds.
	readerMemory   = 30 * time.Second
	readerPatience = 10 * time.Second
	maxReaders     = 10_000
	// checkHeader marks the question of a mirror further down. It is never answered from
	// memory, or the times would add up along a chain.
	checkHeader = "Granary-Reader-Check"
)

// readerCheckClient follows no redirect, since it carries readers' tokens.
var readerCheckClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// readers remembers whom the primary admitted. A no is never kept, so a new token works at once.
type readers struct {
	mu       sync.Mutex
	admitted map[index.Digest]time.Time // by a hash of index and credential
}

func (r *readers) knows(key index.Digest) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.admitted[key]) < readerMemory
}

func (r *readers) remember(key index.Digest, asked time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.admitted == nil || len(r.admitted) >= maxReaders {
		r.admitted = map[index.Digest]time.Time{}
	}
	r.admitted[key] = asked
}

func (m *Mirror) checksReaders() bool { return m.source.lists() && m.options.Token != "" }

// admitReader decides on a request for an index that is private or, with a nil s, unknown.
// The two are answered alike. It has written the answer if it reports false.
func (m *Mirror) admitReader(w http.ResponseWriter, r *http.Request, name string, s *served) bool {
	const (
		noSuchIndex = "there is no index of that name that this token may read"
		cannotCheck = "the mirror cannot check the token with the registry, so private indexes are closed; try later"
	)
	credential := r.Header.Get("Authorization")
	status := http.StatusUnauthorized
	switch {
	case !m.checksReaders():
		http.Error(w, "this mirror has no public index of that name", http.StatusNotFound)
		return false
	case credential != "":
		var since int64
		if s != nil {
			since = s.tip.Head.Since
		}
		key := index.Sum(fmt.Appendf(nil, "%s %d %s", name, since, credential))
		asked := time.Now()
		if s != nil && r.Header.Get(checkHeader) == "" && m.readers.knows(key) {
			return true
		}
		// Since tells the index apart from a later one of its name, which may have other readers.
		answer := m.askSource(r, http.MethodGet, "/"+name+"/"+index.HeadPath)
		head, _ := index.ParseHead(answer.body) // anything else admits nobody
		status = answer.status
		if status != http.StatusOK || head == nil || s == nil || head.Since != since {
			break
		}
		if !answer.inherited {
			m.readers.remember(key, asked)
			return true
		}
		w.Header().Set(index.InheritedHeader, "true")
		if !holdsFile(r.URL.Path) {
			return true
		}
		status = m.askSource(r, http.MethodHead, r.URL.EscapedPath()).status
		if status == http.StatusOK {
			return true
		}
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Basic realm="granary"`)
		http.Error(w, "there is no public index of that name; if it is private, send a valid token", status)
	case http.StatusOK, http.StatusForbidden, http.StatusNotFound:
		http.Error(w, noSuchIndex, http.StatusNotFound)
	default:
		http.Error(w, cannotCheck, http.StatusServiceUnavailable)
	}
	return false
}

// holdsFile reports whether a path from the mirror's top may be that of a released file.
func holdsFile(path string) bool {
	name, rest, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return !strings.HasSuffix(name, ".git") && (!strings.HasPrefix(rest, "v1/") || strings.HasPrefix(rest, "v1/blobs/"))
}

// verdict is the source's answer to a reader's credential. The status is 0 without one.
type verdict struct {
	status    int
	inherited bool
	body      []byte
}

// askSource asks for a path with a reader's credential.
func (m *Mirror) askSource(r *http.Request, method, path string) verdict {
	ctx, cancel := context.WithTimeout(r.Context(), readerPatience)
	defer cancel()
	question, err := http.NewRequestWithContext(ctx, method, m.source.service.URL+path, nil)
	if err != nil {
		return verdict{}
	}
	question.Header.Set("Authorization", r.Header.Get("Authorization"))
	question.Header.Set("Cache-Control", "no-cache")
	question.Header.Set(checkHeader, "1")
	if address, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		question.Header.Set("X-Forwarded-For", address)
	}
	answer, err := readerCheckClient.Do(question)
	if err != nil {
		return verdict{}
	}
	defer answer.Body.Close()
	data, err := io.ReadAll(io.LimitReader(answer.Body, 64<<10))
	if err != nil {
		return verdict{}
	}
	return verdict{answer.StatusCode, answer.Header.Get(index.InheritedHeader) != "", data}
}

// passReportOn lets a mirror of this one reach the primary, with its own token.
func (m *Mirror) passReportOn(w http.ResponseWriter, r *http.Request) {
	target, _ := url.Parse(m.source.service.URL) // checked at the start
	proxy := httputil.ReverseProxy{
		Rewrite: func(request *httputil.ProxyRequest) {
			request.SetURL(target)
			request.SetXForwarded()
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			http.Error(w, "the registry is out of reach", http.StatusBadGateway)
		},
	}
	proxy.ServeHTTP(w, r)
}

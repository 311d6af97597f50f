package console

import (
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
)

// slowLink is a proxy at localhost. It can keep back the answer to a form, as a slow network would.
type slowLink struct {
	URL     string
	service atomic.Pointer[url.URL]
	holding atomic.Bool
	answers chan answered // to the forms that were sent since holding began
}

type answered struct {
	path, location, body string
	status               int
}

func newSlowLink(t *testing.T) *slowLink {
	link := &slowLink{answers: make(chan answered, 1000)}
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(link.service.Load())
		r.Out.Host = r.In.Host
	}, ErrorLog: log.New(io.Discard, "", 0)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			proxy.ServeHTTP(w, r)
			return
		}
		held, got := link.holding.Swap(false), httptest.NewRecorder()
		proxy.ServeHTTP(got, r)
		link.answers <- answered{r.URL.Path, got.Header().Get("Location"), got.Body.String(), got.Code}
		if held {
			<-r.Context().Done()
			return
		}
		maps.Copy(w.Header(), got.Header())
		w.WriteHeader(got.Code)
		_, _ = got.Body.WriteTo(w)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	link.URL = strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	return link
}

// serve starts the registry behind the link.
func (l *slowLink) serve(t *testing.T, policy string) *e2e.Service {
	s := e2e.Start(t, e2e.Options{PublicURL: l.URL, Policy: policy})
	l.service.Store(&url.URL{Scheme: "http", Host: s.Address})
	return s
}

// hold keeps back the answer to the next form.
func (l *slowLink) hold() {
	for len(l.answers) > 0 {
		<-l.answers
	}
	l.holding.Store(true)
}

func (l *slowLink) next(t *testing.T) answered {
	t.Helper()
	select {
	case got := <-l.answers:
		return got
	case <-time.After(30 * time.Second):
		t.Fatal("no form was sent")
		return answered{}
	}
}

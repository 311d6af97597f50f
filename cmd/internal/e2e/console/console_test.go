package console

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func TestMain(m *testing.M) { browser.Main(m) }

// hostile breaks out of text, an attribute and a textarea, if any is not escaped.
const hostile = `"></textarea><img src=x onerror=alert(1)><script>alert(2)</script>`

// inert fails unless an element shows hostile as text, and it has made no element anywhere.
func inert(t *testing.T, tab *browser.Tab, selector string) {
	t.Helper()
	tab.Expect(selector, hostile)
	if tab.Has("body img, body script") {
		t.Errorf("what a user wrote became markup in %s", tab.URL())
	}
}

func visit(t *testing.T, s *e2e.Service, token, path string) *browser.Tab {
	t.Helper()
	tab := browser.New(t, s.URL)
	if token != "" {
		tab.LogIn(token)
	}
	status(t, tab, tab.Open(path), 200)
	return tab
}

func status(t *testing.T, tab *browser.Tab, got, want int) {
	t.Helper()
	if got != want {
		t.Fatalf("%s answers %d, not %d:\n%s", tab.URL(), got, want, tab.Text("main"))
	}
}

// submit fills fields in, given as selectors and values in turn, and clicks a button.
func submit(t *testing.T, tab *browser.Tab, want int, button string, fields ...string) {
	t.Helper()
	for i := 0; i < len(fields); i += 2 {
		tab.Fill(fields[i], fields[i+1])
	}
	status(t, tab, tab.Follow(button), want)
}

func audit(t *testing.T, tab *browser.Tab, path, name string) {
	t.Helper()
	status(t, tab, tab.Open(path), 200)
	tab.Audit(name)
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func lacks(t *testing.T, tab *browser.Tab, selector string) {
	t.Helper()
	if tab.Has(selector) {
		t.Errorf("%s has %s", tab.URL(), selector)
	}
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%q is not in %s", want, got)
	}
}

// page fetches a page with a session and no browser.
func page(t *testing.T, s *e2e.Service, token, path string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, "GET", s.URL+path, "", "", "Cookie", "granary_session="+token)
}

// unavailable is the URL of a server on loopback that refuses everything.
func unavailable(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

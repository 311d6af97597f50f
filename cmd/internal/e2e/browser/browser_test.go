package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e/browser"
)

func TestMain(m *testing.M) { browser.Main(m) }

// The other tests rely on these checks, so see that each can fail.
func TestABadPageIsNoticed(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Security-Policy", "script-src 'none'")
		fmt.Fprint(w, `<!doctype html><html lang="en"><title>Bad</title><script>document.title = "ran"</script>
			<style>[data-theme=dark] p { color: #ddd }</style><p style="width: 500px">Faint</p><input>`)
	}))
	defer server.Close()
	tab := browser.New(t, server.URL)
	tab.Open("/")
	found := strings.Join(append(tab.Problems(), tab.Faults()...), "\n")
	for _, want := range []string{"Content Security Policy", "light: label", "dark: color-contrast", "px wide"} {
		if !strings.Contains(found, want) {
			t.Errorf("%q is not among:\n%s", want, found)
		}
	}
}

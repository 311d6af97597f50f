package account

import (
	"net/url"
	"strings"
	"testing"

	"github.com/granary/granary/publisher/internal/auth/secret"
)

func FuzzWhatClientsSend(f *testing.F) {
	for _, seed := range []string{
		"granary_abcdefghijkl_X", "Ada@Example.com", "\u212aate@example.com", "a@b\r\nBcc: c@d", "Ada <a@b>",
		"/ui/x?y=1", "//example.com", "/\\example.com", "/\t/example.com",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if id := secret.TokenID(typed); id != "" && (len(id) != secret.IDLength || !strings.HasPrefix(typed, secret.TokenPrefix+id)) {
			t.Errorf("the id %q", id)
		}
		email, err := CleanEmail(typed)
		if err == nil && (strings.ContainsAny(email, "\r\n<> ,") || len(email) != len(strings.TrimSpace(typed))) {
			t.Errorf("the address %q", email)
		}
		next, err := url.Parse(LocalPath(typed))
		if err == nil && (next.Host != "" || next.Scheme != "" || strings.ContainsAny(LocalPath(typed), "\\\t")) {
			t.Errorf("a redirect to %q", next)
		}
	})
}

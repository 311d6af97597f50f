package upstream

import (
	"net/url"
	"testing"

	"github.com/granary/granary/index"
)

// This makes no request: it asks the guard that every request passes.
func TestAllowedHosts(t *testing.T) {
	u := index.Upstream{
		URL: "https://registry.example.com/npm", Hosts: []string{"files.example.com", "*.cdn.example.com", "other.example.com:8443"},
	}
	for link, want := range map[string]bool{
		"https://REGISTRY.example.com:443/a":      true,
		"https://files.example.com/a":             true,
		"https://eu.cdn.example.com/a":            true,
		"https://other.example.com:8443/a":        true,
		"https://registry.example.com:8443/a":     false,
		"https://other.example.com/a":             false,
		"https://notcdn.example.com/a":            false,
		"https://files.example.com@example.org/a": false,
		"http://registry.example.com/a":           false,
		"ftp://files.example.com/a":               false,
	} {
		parsed, _ := url.Parse(link)
		if got := reachable(u, parsed); got != want {
			t.Errorf("%s: allowed is %t", link, got)
		}
	}
}

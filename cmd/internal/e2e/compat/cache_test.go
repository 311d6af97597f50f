package compat

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
)

// cached is what the index "cache" holds of everyFormat, by paths under it.
var cached = []struct{ versions, file, record string }{
	{"npm/@acme%2fjson", "npm/@acme/json/-/json-1.0.0.tgz", index.RecordPath("npm", "@acme/json")},
	{"pypi/simple/acme-json/", "pypi/files/acme-json/acme_json-1.0.0-py3-none-any.whl", index.RecordPath("pypi", "acme-json")},
	{"cargo/ac/me/acme-json", "cargo/crates/acme-json/acme-json-1.0.0.crate", index.RecordPath("cargo", "acme-json")},
	{"go/example.com/json/@v/list", "go/example.com/json/@v/v1.0.0.zip", index.RecordPath("go", "example.com/json")},
}

func readCache(t *testing.T, s *service) {
	get := func(path string) string {
		reply := e2e.HTTP(t, http.MethodGet, s.URL+"/cache/"+path, "", "")
		if reply.Status != http.StatusOK {
			t.Fatalf("%s: %s", path, reply)
		}
		return reply.Body
	}
	for _, c := range cached {
		if versions := get(c.versions); !strings.Contains(versions, "1.0.0") {
			t.Errorf("%s lists %s", c.versions, versions)
		}
		digest := index.Sum([]byte(get(c.file)))
		if record := get(c.record); !strings.Contains(record, string(digest)) {
			t.Errorf("%s has the digest %s, but its record is %s", c.file, digest, record)
		}
	}
}

// fillCache makes the index "cache", reads through it, and stops its upstream.
func fillCache(t *testing.T, s *service) {
	upstream := start(t, s.binary, "")
	publishEveryFormat(t, upstream)
	main := upstream.URL + "/main"
	s.Granary(t, "index", "create", "cache", "--upstream", "npm="+main+"/npm/", "--upstream", "pypi="+main+"/pypi/simple/",
		"--upstream", "cargo="+main+"/cargo/", "--upstream", "go="+main+"/go/")
	readCache(t, s)
	e2e.Must(t, upstream.Stop())
}

// cutOffUpstreams leads them to a dead proxy, since the port that a stored one had may now be anyone's.
func cutOffUpstreams(t *testing.T, s *service) {
	stored, err := os.ReadFile(s.PolicyFile)
	e2e.Must(t, err)
	extended := fmt.Appendf(stored, "\n[upstream]\nproxy = %q\n", "http://"+e2e.FreeAddress(t))
	e2e.Must(t, os.WriteFile(s.PolicyFile, extended, 0o600))
}

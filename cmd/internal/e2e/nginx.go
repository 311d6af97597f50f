package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/index"
)

// Nginx serves a folder as the plainest static host would, and returns its URL. The folder,
// from [Dir], may be filled later.
func Nginx(t testing.TB, root string) string {
	t.Helper()
	address := FreeAddress(t)
	NginxWith(t, address, fmt.Sprintf(`server { listen %s; root %q; location / { try_files $uri $uri/index.html =404; } }`, address, root))
	return "http://" + address
}

// NginxWith runs one nginx worker with the given content of its http block.
func NginxWith(t testing.TB, address, servers string) *Process {
	t.Helper()
	dir := Dir(t)
	config := filepath.Join(dir, "nginx.conf")
	Must(t, os.WriteFile(config, fmt.Appendf(nil, `daemon off; worker_processes 1; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off; sendfile on; default_type application/octet-stream;
	types { text/html html; application/json json; text/css css; text/javascript js; image/svg+xml svg; }
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	%s
}`, servers), 0o644))
	return Background(t, Shell{}.Command(t, "nginx", "-e", "stderr", "-p", dir, "-c", config), address)
}

// Digests returns the digest of every file under a folder, by path.
func Digests(t testing.TB, root string) map[string]index.Digest {
	t.Helper()
	digests := map[string]index.Digest{}
	Must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(root, path))
		digests[path] = index.Sum(data)
		return err
	}))
	return digests
}

// SameTree fails unless a live tree equals a fresh one, replaced trie nodes and records aside.
func SameTree(t testing.TB, live, fresh string) {
	t.Helper()
	got, want := Digests(t, live), Digests(t, fresh)
	for path, digest := range want {
		if got[path] != digest {
			t.Errorf("%s is missing from %s, or differs", path, live)
		}
	}
	for path := range got {
		if want[path] == "" && !strings.Contains(path, "v1/objects/") {
			t.Errorf("%s should not be in %s", path, live)
		}
	}
}

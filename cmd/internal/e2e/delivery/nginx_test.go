package delivery

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/cmd/internal/hostcheck"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/signer"
)

// shipped returns a file of docs/deploy/nginx with pairs of texts replaced, each of which must be there.
func shipped(t *testing.T, name string, pairs ...string) string {
	t.Helper()
	dir := filepath.Join(e2e.Root(), "docs", "deploy", "nginx")
	data, err := os.ReadFile(filepath.Join(dir, name))
	e2e.Must(t, err)
	config := strings.ReplaceAll(string(data), "/etc/nginx/granary", dir)
	for pair := range slices.Chunk(pairs, 2) {
		if !strings.Contains(config, pair[0]) {
			t.Fatalf("%s lacks %q", name, pair[0])
		}
		config = strings.ReplaceAll(config, pair[0], pair[1])
	}
	return config
}

// doctor returns the checks that did not pass.
func doctor(t *testing.T, s *e2e.Service, host string) map[string]hostcheck.Outcome {
	t.Helper()
	output, troubles := s.Try(t, "granary", "doctor", host, "--json"), map[string]hostcheck.Outcome{}
	failed := false
	for _, f := range e2e.JSON[struct{ Findings []hostcheck.Finding }](t, output.Stdout).Findings {
		if f.Outcome != hostcheck.Passed {
			troubles[f.Check], failed = f.Outcome, failed || f.Outcome == hostcheck.Failed
			t.Log(host, f)
		}
	}
	if failed != (output.Err != nil) {
		t.Errorf("with %v, doctor ended in %v", troubles, output.Err)
	}
	return troubles
}

func TestTheShippedNginxServesFilesAndPassesTheRestOn(t *testing.T) {
	t.Parallel()
	address := e2e.FreeAddress(t)
	host := "http://" + address
	s := e2e.Start(t, e2e.Options{PublicURL: host, Alone: true})
	config := shipped(t, "service.conf", "listen 80", "listen "+address, "127.0.0.1:8420", s.Address, "/var/lib/granary", s.Data)
	e2e.NginxWith(t, address, config)
	s.Shell = s.With("GRANARY_REGISTRY=" + host)
	publishEveryFormat(t, s)
	private := publishPrivate(t, s, "1.0.0")
	large := sample.Npm("@acme/left", "1.1.0", nil)
	padded := string(large.NpmBody("latest")) + strings.Repeat(" ", 2<<20)
	if reply := e2e.HTTP(t, "PUT", host+"/main/npm/@acme%2fleft", s.Token, padded); reply.Status/100 != 2 {
		t.Errorf("a large npm publish gives %s", reply)
	}
	s.Granary(t, "verify", "--repo", host+"/main.git")
	for path, want := range map[string]string{
		"/main/npm/-/whoami": "admin", "/main/npm/@acme%2fleft?write=true": `"_rev"`, "/main/cargo/api/v1/crates?q=hal": `"hal"`,
		"/" + private + "/v1/packages/generic/acme/secret.json": "acme/secret", "/main/npm/-/package/@acme%2fleft/dist-tags": "1.1.0",
	} {
		if reply := e2e.HTTP(t, "GET", host+path, s.Token, ""); !strings.Contains(reply.Body, want) {
			t.Errorf("%s gives %s", path, reply)
		}
	}
	reply := e2e.HTTP(t, "GET", host+"/main/npm/@acme%2fleft", s.Token, "", "npm-command", "owner")
	if !strings.Contains(reply.Body, "maintainers") {
		t.Errorf("npm owner gets %s", reply)
	}
	s.Granary(t, "publish", sample.Npm("twin", "9.0.0", nil).Save(t))
	s.Granary(t, "publish", sample.Npm("twin", "1.0.0", nil).Save(t), "--private")
	if reply := e2e.HTTP(t, "GET", host+"/main/npm/twin", s.Token, "", "npm-command", "publish"); reply.Status != 404 {
		t.Errorf("npm publish of a private package is shown the public one: %s", reply)
	}
	for range 2 { // the second time, with the service down
		if troubles := doctor(t, s, host); len(troubles) > 0 {
			t.Errorf("doctor found %v", troubles)
		}
		_ = s.Stop()
	}
	awaitStatus(t, host+"/"+private+"/v1/head.json", s.Token, http.StatusBadGateway)
}

func TestTheShippedStaticHostAndTheTrapsThatDoctorFinds(t *testing.T) {
	t.Parallel()
	s, root := e2e.Start(t, e2e.Options{Alone: true}), e2e.Dir(t)
	publishEveryFormat(t, s)
	good, bad := e2e.FreeAddress(t), e2e.FreeAddress(t)
	s.Granary(t, "deploy", "--data", s.Data, "--folder", root, "--base-url", "http://"+good)
	e2e.Must(t, os.CopyFS(root, os.DirFS(e2e.Files(t, map[string]string{"index.html": "<p>", "ui/p/index.html": "<p>", "ui/site.js": ""}))))
	e2e.NginxWith(t, good, shipped(t, "static.conf", "listen 80", "listen "+good, "/var/www/packages", root)+fmt.Sprintf(`server {
		listen %s; root %q; gzip on; gzip_types *; gzip_min_length 1;
		location / { try_files $uri =403; }
		location ~ /_|\+ { return 404; }
		location /main/v1/blobs/ { default_type text/html; }
	}`, bad, root))
	if troubles := doctor(t, s, "http://"+good); len(troubles) > 0 {
		t.Errorf("doctor found %v", troubles)
	}
	for path, want := range map[string]string{
		"/": "200 text/html", "/ui/p/": "200 text/html", "/ui/site.js": "200 text/javascript",
		"/ui/": "404", "/main/npm/": "404", "/.granary-deploy.json": "404",
		"/main/npm/@acme/left/index.html": "200 application/json sandbox", "/main/pypi/simple/": "200 text/html sandbox",
		"/main/feed.atom": "200 application/atom+xml sandbox",
		"/main/" + index.BlobPath(index.Sum(generic("1.0.0").Data)): "200 application/octet-stream sandbox",
	} {
		reply := e2e.HTTP(t, "GET", "http://"+good+path, "", "")
		kind, _, _ := strings.Cut(reply.Header.Get("Content-Type"), ";")
		got := fmt.Sprint(reply.Status)
		if reply.Status == http.StatusOK {
			got += " " + kind + map[bool]string{true: " sandbox"}[strings.Contains(reply.Header.Get("Content-Security-Policy"), "sandbox")]
		}
		if got != want {
			t.Errorf("%s gives %s, want %s", path, got, want)
		}
	}

	e2e.Must(t, os.Chtimes(filepath.Join(root, "main", "v1", "head.json"), time.Unix(1, 0), time.Unix(1, 0)))
	troubles := doctor(t, s, "http://"+bad)
	for _, check := range []string{
		"missing files", "caching of the head", "file times", "base URL", "npm packuments", "%2f in scoped names", "Python pages",
		"+ in file names", "names that start with _", "uploads are no pages", "archives as they are", "caching of archives",
	} {
		if troubles[check] != hostcheck.Failed && troubles[check] != hostcheck.Warned {
			t.Errorf("doctor missed: %s", check)
		}
	}

	head, err := index.ParseHead([]byte(headIn(root)()))
	e2e.Must(t, err)
	keys, err := signer.Open(t.Context(), disk.Vault(filepath.Join(s.Data, "keys")))
	e2e.Must(t, err)
	for left, want := range map[time.Duration]hostcheck.Outcome{time.Hour: hostcheck.Warned, -time.Hour: hostcheck.Failed} {
		head.Time, head.Expires = time.Now().Add(-7*24*time.Hour), time.Now().Add(left)
		old, err := head.Sign(keys.Head())
		e2e.Must(t, err)
		e2e.Must(t, os.WriteFile(filepath.Join(root, "main", "v1", "head.json"), old.Bytes(), 0o644))
		if got := doctor(t, s, "http://"+good)["head expiry"]; got != want {
			t.Errorf("with %s left, doctor says %q", left, got)
		}
	}
}

package cargo

import (
	"encoding/binary"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
)

func TestPublishThenRunFromTheServiceAndFromNginx(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	cargo := publisher(t, s)
	// It has no dependencies or features, and a '+' in its version.
	crate{name: "Hal", version: "0.2.0+1.3.0", lib: "pub const N: u8 = 40;"}.publish(t, cargo)
	crate{name: "acme-json", lib: `#[cfg(feature = "old")] pub const N: u8 = hal_0_2::N + 2;`, rest: `
[target.'cfg(not(target_os="none"))'.dependencies]
hal-0-2 = { package = "Hal", version = "0.2", registry = "granary", optional = true }
[features]
old = ["dep:hal-0-2"]`}.publish(t, cargo)

	root := e2e.Dir(t)
	nginx := e2e.Nginx(t, root)
	s.Generate(t, nginx, root)
	s.Generate(t, nginx+"/some/path", filepath.Join(root, "some", "path"))
	app := crate{
		name: "app",
		main: `fn main() { print!("{}", acme_json::N) }`,
		rest: "[dependencies]\nacme-json = { version = '1', registry = 'granary', features = ['old'] }",
	}
	for _, host := range []string{s.URL, nginx, nginx + "/some/path"} {
		dir := app.dir(t)
		if got := reader(t, s, host).In(dir).Run(t, "cargo", "run", "-q"); got != "42" {
			t.Errorf("from %s the program printed %q", host, got)
		}
		if got := s.In(dir).Run(t, "granary", "check", "Cargo.lock", "--strict", "--registry", host); !strings.HasSuffix(got, ": 2 ok") {
			t.Errorf("check against %s said %s", host, got)
		}
		raw := e2e.HTTP(t, "GET", host+"/main/cargo/crates/Hal/Hal-0.2.0+1.3.0.crate", "", "")
		escaped := e2e.HTTP(t, "GET", host+"/main/cargo/crates/Hal/Hal-0.2.0%2B1.3.0.crate", "", "")
		if raw.Status != http.StatusOK || raw.Body != escaped.Body || raw.Header.Get("Content-Encoding") != "" {
			t.Errorf("%s: '+' gives %d and %%2B gives %d", host, raw.Status, escaped.Status)
		}
		if host == s.URL {
			e2e.Must(t, s.Stop()) // the tree must not lean on the service
		}
	}
}

func TestYankRevokeCheckAndDownload(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	cargo := publisher(t, s)
	crate{name: "lib"}.publish(t, cargo)
	archive := crate{name: "lib", version: "1.1.0"}.pack(t, cargo)
	s.Granary(t, "publish", archive)
	digest := index.Sum([]byte(read(t, archive)))
	app := crate{name: "app", rest: "[dependencies]\nlib = { version = '1', registry = 'granary' }"}
	resolve := func(want string) string {
		t.Helper()
		dir := app.dir(t)
		cargo.In(dir).Run(t, "cargo", "generate-lockfile")
		if !strings.Contains(read(t, dir, "Cargo.lock"), "name = \"lib\"\nversion = \""+want) {
			t.Fatalf("want lib %s, got\n%s", want, read(t, dir, "Cargo.lock"))
		}
		return dir
	}
	locked := resolve("1.1.0")
	project := s.In(locked)
	for want, change := range map[string][2]string{"changed": {string(digest), strings.Repeat("0", 64)}, "unlisted": {"1.1.0", "1.9.0"}} {
		forged := e2e.Files(t, map[string]string{"Cargo.lock": strings.Replace(read(t, locked, "Cargo.lock"), change[0], change[1], 1)})
		s.In(forged).Fails(t, want+"  lib", "granary", "check", "Cargo.lock")
		s.In(forged).Run(t, "granary", "check", "Cargo.lock", "--skip", "l*")
	}

	cargo.Run(t, "cargo", "yank", "--registry", "granary", "lib@1.1.0")
	resolve("1.0.0")
	reader(t, s, s.URL).In(locked).Run(t, "cargo", "fetch", "--locked")
	if got := project.Run(t, "granary", "check", "Cargo.lock"); !strings.HasPrefix(got, "yanked  lib  1.1.0") {
		t.Errorf("check said %s", got)
	}
	project.Fails(t, "yanked", "granary", "check", "Cargo.lock", "--strict")
	cargo.Run(t, "cargo", "yank", "--undo", "--registry", "granary", "lib@1.1.0")
	resolve("1.1.0")
	cargo.Fails(t, `lib has no version "2.0.0"`, "cargo", "yank", "--registry", "granary", "lib@2.0.0")

	out := e2e.Files(t, map[string]string{"lib-1.1.0.crate": "mine"})
	s.Fails(t, "exists with other content", "granary", "download", "lib", "1.1.0", "--out", out)
	if path := s.Granary(t, "download", "lib", "1.1.0", "--out", out, "--force"); read(t, path) != read(t, archive) {
		t.Error("download gave other bytes")
	}
	host := t.TempDir()
	s.Generate(t, s.URL, host)
	blob := filepath.Join(host, "main", index.BlobPath(digest))
	e2e.Must(t, os.Remove(blob)) // it may be a link into the store
	e2e.Must(t, os.WriteFile(blob, []byte("other bytes"), 0o600))
	s.With("GRANARY_HOME="+t.TempDir()).Fails(t, "the host changed or damaged it", "granary", "download", "lib", "1.1.0", "--registry", host)

	s.Granary(t, "revoke", "cargo:lib", "1.1.0", "--reason", "leaked a key", "--yes")
	resolve("1.0.0")
	project.Fails(t, "revoked  lib  1.1.0  leaked a key", "granary", "check", "Cargo.lock")
	s.Fails(t, "was revoked (leaked a key)", "granary", "download", "lib", "1.1.0")
	s.Fails(t, "was revoked", "granary", "publish", archive)
	for _, path := range []string{"cargo/crates/lib/lib-1.1.0.crate", index.BlobPath(digest)} {
		if reply := e2e.HTTP(t, "GET", s.URL+"/main/"+path, "", ""); reply.Status != http.StatusNotFound && reply.Status != http.StatusGone {
			t.Errorf("%s gives %d", path, reply.Status)
		}
	}
	e2e.Must(t, s.Stop())
	for path, found := range e2e.Digests(t, s.Data) {
		if found == digest {
			t.Errorf("the revoked archive is still at %s", path)
		}
	}
}

func TestRefusalsReachTheUser(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[limits]\nupload = '20KB'"})
	cargo := publisher(t, s)
	first := crate{name: "acme-json", rest: "description = 'Reads and writes things'"}
	first.publish(t, cargo)
	before := e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", "").Body
	var noise strings.Builder
	for digest := index.Sum(nil); noise.Len() < 100_000; digest = index.Sum([]byte(digest)) {
		noise.WriteString(string(digest))
	}
	for want, c := range map[string]crate{
		"the same name as acme-json": {name: "Acme_JSON", version: "2.0.0"},
		"a device on Windows":        {name: "nul"},
		"over the limit of":          {name: "large", lib: noise.String()},
	} {
		cargo.In(c.dir(t)).Fails(t, want, "cargo", publishing...)
	}
	cargo.With("CARGO_REGISTRIES_GRANARY_TOKEN=wrong").In(crate{name: "other"}.dir(t)).Fails(t, "the token is unknown", "cargo", publishing...)

	// cargo does not send a version that it sees in the index, but a retry does.
	send := func(authorization, archive string, cut int) e2e.Reply {
		var body []byte
		for _, part := range []string{`{"name":"acme-json","vers":"1.0.0"}`, archive} {
			body = append(binary.LittleEndian.AppendUint32(body, uint32(len(part))), part...)
		}
		return e2e.HTTP(t, "PUT", s.URL+"/main/cargo/api/v1/crates/new", "", string(body[:len(body)-cut]), "Authorization", authorization)
	}
	same := e2e.HTTP(t, "GET", s.URL+"/main/cargo/crates/acme-json/acme-json-1.0.0.crate", "", "").Body
	sameVersion := read(t, crate{name: "acme-json", version: "1.0.0+b2"}.pack(t, cargo))
	for want, reply := range map[string]e2e.Reply{
		`200 {"warnings":{}}`: send(s.Token, same, 0),
		`200 {"warnings"`:     send("Bearer "+s.Token, same, 0),
		`400 {"errors":[{"detail":"the upload is cut off`:          send(s.Token, same, 1),
		`401 {"errors":[{"detail":"this needs a token`:             send("", same, 0),
		`409 {"errors":[{"detail":"acme-json 1.0.0 already exists`: send(s.Token, sameVersion, 0),
	} {
		if !strings.HasPrefix(reply.String(), want) {
			t.Errorf("got %s, want %s", reply, want)
		}
	}
	if e2e.HTTP(t, "GET", s.URL+"/main/v1/head.json", "", "").Body != before {
		t.Error("a refused or repeated publish changed the index")
	}
	e2e.Eventually(t, "search", func() error {
		found := reader(t, s, s.URL).Run(t, "cargo", "search", "--registry", "granary", "and", "writes")
		return contains(found, `acme-json = "1.0.0"    # Reads and writes things`)
	})
}

func TestPrivateIndex(t *testing.T) {
	t.Parallel()
	const name, alias = "main.acme.private", "granary-main-acme-private"
	s := e2e.Start(t, e2e.Options{})
	s.Granary(t, "publish", crate{name: "secret", rest: "publish = false"}.pack(t, cargoWith(t, "")))
	base := s.URL + "/" + name + "/cargo/"
	if reply := e2e.HTTP(t, "GET", base+"config.json", "", ""); reply.Status != http.StatusUnauthorized {
		t.Errorf("without a token, config.json gives %s", reply)
	}
	e2e.Must(t, contains(e2e.HTTP(t, "GET", base+"config.json", "", "", "Authorization", s.Token).Body, `"auth-required":true`))
	if reply := e2e.HTTP(t, "GET", s.URL+"/main/cargo/se/cr/secret", s.Token, ""); reply.Status != http.StatusNotFound {
		t.Errorf("the public index gives %s", reply)
	}
	app := crate{name: "app", rest: "[dependencies]\nsecret = { version = '1', registry = '" + alias + "' }"}.dir(t)
	// This finds out by itself that the index is private, and leaves the token to the environment.
	cargo := cargoWith(t, s.With("GRANARY_TOKEN=").Run(t, "granary", "setup", "cargo", "--index", name)).In(app)
	cargo.Fails(t, "no token found", "cargo", "fetch")
	cargo.With("CARGO_REGISTRIES_GRANARY_MAIN_ACME_PRIVATE_TOKEN="+s.Token).Run(t, "cargo", "fetch")
	publisher(t, s, "--index", name).In(app).Run(t, "cargo", "publish", "--registry", alias, "--no-verify", "--allow-dirty")
}

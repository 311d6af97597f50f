package npm

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// Each client publishes one package of a chain. Then each installs the chain and runs its
// command: from the service, and from generated trees on nginx with the service stopped.
func TestPublishInstallAndRun(t *testing.T) {
	t.Parallel()
	r := start(t)
	publisher := e2e.NodeShell(t, r.url, r.Token)
	publisher.In(e2e.Files(t, sample.Files{
		"package.json": `{"name":"leaf","version":"1.0.0","license":"MIT"}`, "index.js": `module.exports = "leaf"`,
	})).Run(t, "yarn", "publish", "--non-interactive")
	publisher.In(e2e.Files(t, sample.Files{
		"package.json": `{"name":"@acme/middle","version":"2.0.0","dependencies":{"leaf":"^1.0.0"}}`,
		"index.js":     `module.exports = "middle " + require("leaf")`,
	})).Run(t, "pnpm", "publish", "--no-git-checks")
	publisher.In(e2e.Files(t, sample.Files{
		"package.json": "\ufeff" + `{"name":"@acme/tool","version":"3.0.0+build.5","description":"<b>","bin":"cli.js",` +
			`"dependencies":{"@acme/middle":">=2"}}`,
		"cli.js": "#!/usr/bin/env node\nconsole.log('tool', require('@acme/middle'))",
	})).Run(t, "npm", "publish")

	install := func(t *testing.T, registry string) {
		for client, command := range map[string]string{"npm": "install", "pnpm": "add", "yarn": "add"} {
			t.Run(client, func(t *testing.T) {
				t.Parallel()
				project := e2e.NodeShell(t, registry, "").In(e2e.Files(t, sample.Files{"package.json": `{"private":true}`}))
				project.Run(t, client, command, "@acme/tool")
				if got := project.Run(t, filepath.Join(project.Dir, "node_modules", ".bin", "tool")); got != "tool middle leaf" {
					t.Errorf("the command printed %q", got)
				}
			})
		}
	}
	t.Run("service", func(t *testing.T) { install(t, r.url) })
	e2e.Must(t, r.Stop())
	root := e2e.Dir(t)
	host := e2e.Nginx(t, root)
	for name, prefix := range map[string]string{"nginx": "", "sub-path": "/some/where"} {
		r.Generate(t, host+prefix, root+prefix)
		t.Run(name, func(t *testing.T) { install(t, host+prefix+"/main/npm/") })
	}
}

func TestTagsDeprecationAndUnpublishing(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	npm := e2e.NodeShell(t, r.url, r.Token)
	leaked := sample.Npm("@acme/demo", "1.1.0+b", nil)
	r.publish(t, sample.Npm("@acme/demo", "1.0.0", nil), "latest", http.StatusCreated)
	r.publish(t, leaked, "latest", http.StatusCreated)

	npm.Run(t, "npm", "dist-tag", "add", "@acme/demo@1.0.0", "old")
	npm.Run(t, "npm", "deprecate", "@acme/demo@<1.1", "Use <b>1.1</b>")
	doc := r.packument(t, "@acme/demo")
	if doc.Tags["old"] != "1.0.0" || doc.Versions["1.0.0"].Deprecated != "Use <b>1.1</b>" || doc.Versions["1.1.0"].Deprecated != "" {
		t.Errorf("got %+v", doc)
	}
	if len(sample.Copies(t, r.Data, leaked.Data)) == 0 {
		t.Fatal("the tarball is not in the data folder")
	}

	npm.Run(t, "npm", "dist-tag", "rm", "@acme/demo", "old")
	npm.Run(t, "npm", "unpublish", "@acme/demo@1.1.0")
	if doc := r.packument(t, "@acme/demo"); len(doc.Versions) != 1 || len(doc.Tags) != 1 || doc.Tags["latest"] != "1.0.0" {
		t.Errorf("after unpublishing: %+v", doc)
	}
	wantStatus(t, e2e.HTTP(t, http.MethodGet, doc.Versions["1.1.0"].Dist.Tarball, "", ""), http.StatusNotFound, "")
	fresh := t.TempDir()
	r.Generate(t, r.URL, fresh)
	if left := append(sample.Copies(t, r.Data, leaked.Data), sample.Copies(t, fresh, leaked.Data)...); len(left) > 0 {
		t.Errorf("the revoked tarball is still at %v", left)
	}
	npm.Fails(t, "was revoked, which is final", "npm", "publish", leaked.Save(t))

	npm.Run(t, "npm", "unpublish", "@acme/demo", "--force")
	for _, path := range []string{"@acme/demo", "-/package/@acme/demo/dist-tags", "@acme/demo/-/demo-1.0.0.tgz"} {
		wantStatus(t, e2e.HTTP(t, http.MethodGet, r.url+path, "", ""), http.StatusNotFound, "")
	}
}

func TestOwnersAndQueries(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.User(t, "bo")
	r.publish(t, sample.Npm("demo", "1.0.0", nil), "latest", http.StatusCreated)

	npm := e2e.NodeShell(t, r.url, r.Token)
	for _, step := range [][2]string{
		{"whoami", "admin"},
		{"ping", "PONG"},
		{"search demo", "A sample"},
		{"owner add bo demo", "covers the whole identity"},
		{"owner ls demo", "admin <admin of acme>\nbo <publisher of acme>\n"},
		{"owner rm bo demo", "bo is no longer a member"},
	} {
		if output := npm.Try(t, "npm", strings.Fields(step[0])...); output.Err != nil || !strings.Contains(output.String(), step[1]) {
			t.Errorf("npm %s: want %q, got %v\n%s", step[0], step[1], output.Err, output)
		}
	}
	wantStatus(t, e2e.HTTP(t, http.MethodGet, r.url+"-/whoami", "granary_wrong", ""), http.StatusUnauthorized, "the token is unknown")
}

func TestRestrictedAccessIsPrivate(t *testing.T) {
	t.Parallel()
	r := start(t)
	secret, private := sample.Npm("@acme/secret", "1.0.0", nil), r.URL+"/main.acme.private/npm/"
	output := e2e.NodeShell(t, r.url, r.Token).Try(t, "npm", "publish", "--access", "restricted", secret.Save(t))
	if output.Err != nil || !strings.Contains(output.String(), private) {
		t.Fatalf("npm does not say where the package went: %v\n%s", output.Err, output)
	}
	wantStatus(t, e2e.HTTP(t, http.MethodGet, r.url+"@acme/secret?write=true", "", ""), http.StatusNotFound, "")
	wantStatus(t, e2e.HTTP(t, http.MethodGet, private+"@acme/secret", "", ""), http.StatusUnauthorized, "")
	if public := sample.Copies(t, filepath.Join(r.Data, "site"), secret.Data); len(public) > 0 {
		t.Errorf("the tarball is at %v", public)
	}
	project := e2e.NodeShell(t, private, r.Token).In(e2e.Files(t, sample.Files{"package.json": `{}`}))
	project.Run(t, "npm", "install", "@acme/secret")
	_, err := os.Stat(filepath.Join(project.Dir, "node_modules", "@acme", "secret", "package.json"))
	e2e.Must(t, err)
}

func TestAStrangersPublicVersionsDoNotStopAPrivatePublish(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.Granary(t, "publish", sample.Npm("billing", "1.0.0", nil).Save(t), "--private")
	stranger := r.As(r.User(t, "stranger"))
	stranger.Run(t, "granary", "identity", "create", "strangers")
	for _, version := range []string{"1.0.1", "9.0.0"} {
		stranger.Run(t, "granary", "publish", sample.Npm("billing", version, nil).Save(t))
	}
	// The header is sent by hand too, since npm before version 11 does not look first.
	wantStatus(t, e2e.HTTP(t, http.MethodGet, r.url+"billing", r.Token, "", "Npm-Command", "publish"), http.StatusNotFound, "private")
	wantStatus(t, e2e.HTTP(t, http.MethodGet, r.url+"billing", "", "", "Npm-Command", "publish"), http.StatusOK, "9.0.0")
	e2e.NodeShell(t, r.url, r.Token).Run(t, "npm", "publish", sample.Npm("billing", "1.0.1", nil).Save(t))
	wantStatus(t, e2e.HTTP(t, http.MethodGet, r.URL+"/main.acme.private/npm/billing", r.Token, ""), http.StatusOK, `"latest":"1.0.1"`)
}

func TestAYankedVersionIsPassedOverButInstalls(t *testing.T) {
	t.Parallel()
	r := start(t)
	for _, version := range []string{"1.0.0", "1.1.0"} {
		r.Granary(t, "publish", sample.Npm("demo", version, nil).Save(t))
	}
	if latest := r.packument(t, "demo").Tags["latest"]; latest != "1.1.0" {
		t.Fatalf("latest is %s", latest)
	}
	r.Granary(t, "yank", "npm:demo", "1.1.0", "--reason", "broken", "--yes")
	const manifest = `{"dependencies":{"demo":"^1","pinned":"npm:demo@1.1.0"}}`
	project := e2e.NodeShell(t, r.url, "").In(e2e.Files(t, sample.Files{"package.json": manifest}))
	if output := project.Try(t, "npm", "install"); output.Err != nil || !strings.Contains(output.String(), "Yanked: broken") {
		t.Fatalf("%v\n%s", output.Err, output)
	}
	got := project.Run(t, "node", "-p", `["demo", "pinned"].map(name => require(name + "/package.json").version).join()`)
	if got != "1.0.0,1.1.0" {
		t.Errorf("installed %s", got)
	}
}

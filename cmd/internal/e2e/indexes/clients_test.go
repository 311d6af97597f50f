package indexes

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
)

// team is a private index whose base is a private cache, read with one token for the former.
func team(t *testing.T, cache ...string) registry {
	t.Helper()
	r := start(t, "")
	r.index(t, append([]string{"create", "cache", "--private"}, cache...)...)
	r.index(t, "create", "team", "--private", "--base", "cache")
	return r
}

// twice installs with empty caches: with the upstream running, and again with it stopped and
// every cached answer out of date.
func twice(t *testing.T, r registry, stop func(), install func(token string)) {
	t.Helper()
	token := r.AccessToken(t, "--index", "team", "--scope", "read")
	install(token)
	stop()
	r.refresh(t, "team")
	install(token)
	r.Granary(t, "verify", "--data", r.Data)
}

func npmWith(name, version, dependencies, code string) sample.Package {
	manifest := fmt.Sprintf(`{"name":%q,"version":%q,"dependencies":{%s}}`, name, version, dependencies)
	return sample.Npm(name, version, sample.Files{"package.json": manifest, "index.js": code})
}

// toVerdaccio publishes a package. Verdaccio takes its dependencies from the request.
func toVerdaccio(t testing.TB, upstream *e2e.Peer, name, version, dependencies, code string) {
	t.Helper()
	plain := string(npmWith(name, version, dependencies, code).NpmBody("latest"))
	body := strings.Replace(plain, `"license":`, `"dependencies":{`+dependencies+`},"license":`, 1)
	want(t, e2e.HTTP(t, http.MethodPut, upstream.URL+url.PathEscape(name), upstream.Password, body), http.StatusCreated)
}

func TestNpmThroughVerdaccio(t *testing.T) {
	t.Parallel()
	upstream := e2e.Verdaccio(t)
	toVerdaccio(t, upstream, "@open/leaf", "1.0.0", "", "module.exports = 'leaf'")
	toVerdaccio(t, upstream, "middle", "2.0.0", `"@open/leaf":"^1"`, "module.exports = 'middle ' + require('@open/leaf')")
	toVerdaccio(t, upstream, "tool", "99.0.0", "", "module.exports = 'an outsider'")
	r := team(t, "--upstream", "npm="+upstream.URL)
	r.publish(t, "team", npmWith("tool", "1.0.0", `"middle":"^2"`, "module.exports = 'tool ' + require('middle')"))
	install := func(registry, token string) {
		shell := e2e.NodeShell(t, registry, token).In(e2e.Files(t, map[string]string{"package.json": `{"dependencies":{"tool":"*"}}`}))
		shell.Run(t, "npm", "install")
		equal(t, "the program's output", shell.Run(t, "node", "-p", "require('tool')"), "tool middle leaf")
	}
	twice(t, r, upstream.Kill, func(token string) { install(r.URL+"/team/npm/", token) })

	root := e2e.Dir(t)
	nginx := e2e.Nginx(t, root)
	r.Granary(t, "generate", "--data", r.Data, "--index", "team", "--flatten", "--base-url", nginx, "--out", root)
	e2e.Must(t, r.Stop())
	install(nginx+"/team/npm/", "")
}

func TestPipAndUvThroughDevpi(t *testing.T) {
	t.Parallel()
	upstream := e2e.Devpi(t)
	for _, p := range []sample.Package{
		sample.Wheel("zope.leaf", "3.0", sample.Files{"leaf.py": "text = 'leaf'"}),
		sample.Wheel("middle", "2.0", sample.Files{"middle.py": "import leaf\ntext = 'middle ' + leaf.text"}, "Requires-Dist: zope.leaf"),
		sample.Wheel("acme.tool", "99.0", sample.Files{"tool.py": "print('an outsider')"}),
	} {
		contentType, body := p.Form()
		reply := e2e.HTTP(t, http.MethodPost, upstream.UploadURL, "", string(body),
			"Content-Type", contentType, "Authorization", upstream.Authorization)
		want(t, reply, http.StatusOK)
	}
	r := team(t, "--upstream", "pypi="+upstream.URL)
	tool := sample.Files{"tool.py": "import middle\nprint('tool', middle.text)"}
	r.publish(t, "team", sample.Wheel("Acme_Tool", "1.0", tool, "Requires-Dist: middle>=2"))
	r.Granary(t, "index", "refresh", "cache", "--names")
	mentions(t, r.Granary(t, "search", "--index", "team", "zope_l"), "pypi:zope-leaf")
	twice(t, r, upstream.Kill, func(token string) {
		for _, client := range [][]string{{"pip", "install"}, {"uv", "pip", "install"}} {
			shell := e2e.PythonShell(t, "http://__token__:"+token+"@"+r.Address+"/team/pypi/simple/").In(t.TempDir())
			shell.Run(t, client[0], append(client[1:], "--target", ".", "acme-tool")...)
			equal(t, "the program's output", shell.Run(t, "python3", "-c", "import tool"), "tool middle leaf")
		}
	})
}

func TestCargoThroughAStaticTree(t *testing.T) {
	t.Parallel()
	upstream, files := newHost(t), newHost(t)
	leaf, newer := sample.CrateOf("Open-Leaf", "1.0.0+b.1", "", "pub const N: u8 = 40;"), sample.CrateOf("Open-Leaf", "1.1.0", "", "")
	upstream.put("/config.json", fmt.Sprintf(`{"dl":%q}`, upstream.URL+"/api/v1/crates"))
	upstream.put("/op/en/open-leaf", crateLine(leaf, false)+crateLine(newer, true))
	upstream.handle("/api/v1/crates/Open-Leaf/1.0.0+b.1/download", http.RedirectHandler(files.URL+"/leaf.crate", http.StatusFound).ServeHTTP)
	files.put("/leaf.crate", string(leaf.Data))
	upstream.put("/to/ol/tool", crateLine(sample.Crate("tool", "1.99.0"), false))
	r := team(t, "--upstream", "cargo=sparse+"+upstream.URL+"/", "--upstream-host", "cargo="+files.address())
	const needs = "[dependencies]\nleaf = { package = 'Open-Leaf', version = '1' }"
	r.publish(t, "team", sample.CrateOf("tool", "1.0.0", needs, "pub const N: u8 = leaf::N + 2;"))
	r.get(t, "/team/cargo/op/en/open_leaf", http.StatusNotFound) // cargo tries both spellings
	twice(t, r, func() { upstream.Close(); files.Close() }, func(token string) {
		config := r.As(token).Run(t, "granary", "setup", "cargo", "--index", "team")
		alias, _, _ := strings.Cut(strings.TrimPrefix(config[strings.Index(config, "[registries."):], "[registries."), "]")
		config += fmt.Sprintf("\n[source.crates-io]\nreplace-with = %q\n[net]\nretry = 0\n[profile.dev]\ndebug = false\n", alias)
		home := e2e.Files(t, map[string]string{"config.toml": config})
		shell := e2e.Shell{}.With("CARGO_HOME="+home, "CARGO_TARGET_DIR="+t.TempDir(), "RUSTUP_AUTO_INSTALL=0",
			"CARGO_REGISTRIES_"+strings.ToUpper(strings.ReplaceAll(alias, "-", "_"))+"_TOKEN="+token)
		project := e2e.Files(t, map[string]string{
			"Cargo.toml":  "[package]\nname = 'app'\nversion = '1.0.0'\nedition = '2021'\n[dependencies]\ntool = '1'\n",
			"src/main.rs": `fn main() { print!("{}", tool::N) }`,
		})
		equal(t, "the program's output", shell.In(project).Run(t, "cargo", "run", "--quiet"), "42")
	})
	equal(t, "requests for the private crate", len(upstream.requests("tool")), 0)
}

func goShell(t *testing.T, proxy, sumDB string) e2e.Shell {
	t.Helper()
	return e2e.Shell{}.With("GOENV=off", "GOPATH="+t.TempDir(), "GOMODCACHE=", "GOPROXY="+proxy, "GOSUMDB="+sumDB,
		"GONOSUMDB=", "GOPRIVATE=", "GONOPROXY=",
		"GOVCS=*:off", "GOWORK=off", "GOTOOLCHAIN=local", "GOFLAGS=-modcacherw -buildvcs=false")
}

func goModule(name, version, requires, code string) (sample.Package, string) {
	goMod := "module " + name + "\n\ngo 1.21\n" + requires
	return sample.ModuleOf(name, version, sample.Files{"go.mod": goMod, "lib/lib.go": "package lib\n" + code}), goMod
}

func TestGoThroughAStaticTree(t *testing.T) {
	t.Parallel()
	const pseudo = "v0.0.0-20260102030405-abcdefabcdef"
	upstream := newHost(t)
	leaf, goMod := goModule("example.com/leaf", pseudo, "", "const N = 40")
	upstream.module(leaf, goMod, 0)
	outsider, goMod := goModule("example.com/acme/tool", "v1.99.0", "", "const N = 0")
	upstream.module(outsider, goMod, 0)
	upstream.put("/example.com/acme/tool/@v/list", "v1.99.0\n")
	r := team(t, "--upstream", "go="+upstream.URL)
	tool, _ := goModule("example.com/acme/tool", "v1.0.0", "require example.com/leaf "+pseudo,
		"import leaf \"example.com/leaf/lib\"\nconst N = leaf.N + 2")
	r.publish(t, "team", tool)
	front, trust := e2e.TLSFront(t, r.Address) // go sends credentials over nothing else
	twice(t, r, upstream.Close, func(token string) {
		proxy := "https://__token__:" + token + "@" + front.Listener.Addr().String() + "/team/go"
		shell := goShell(t, proxy, "off").With(trust).In(e2e.Files(t, map[string]string{
			"go.mod": "module app\n\ngo 1.21\n", "main.go": "package main\nimport \"example.com/acme/tool/lib\"\nfunc main() { print(lib.N) }",
		}))
		shell.Run(t, "go", "mod", "tidy") // asks for every prefix of the import path
		equal(t, "the program's output", shell.Try(t, "go", "run", ".").String(), "42")
	})
}

func TestGranaryThroughAnotherGranary(t *testing.T) {
	t.Parallel()
	upstream := start(t, "")
	upstream.index(t, "create", "shared", "--private", "--base", "main")
	core, wheel := sample.Generic("acme/Core", "1.0.0", ""), sample.Wheel("leaf", "1.0", nil)
	upstream.publish(t, "main", core, sample.Generic("acme/Core", "1.1.0", ""), sample.Generic("acme/tool", "1.99.0", ""), wheel)
	upstream.Granary(t, "yank", "acme/core", "1.1.0", "--yes")
	saved := "\ufeff" + upstream.AccessToken(t, "--index", "shared", "--scope", "read") + "\r\n"
	secret := filepath.Join(e2e.Files(t, map[string]string{"token": saved}), "token")
	r := team(t, "--upstream", "granary="+upstream.URL+"/shared", "--upstream-token", "granary="+secret)
	r.publish(t, "team", sample.Generic("acme/tool", "1.0.0", "[dependencies]\n'acme/Core' = '^1.0.0'"))
	manifest := map[string]string{"granary.toml": "[dependencies]\n'acme/tool' = '^1.0.0'\n"}
	install := func(shell e2e.Shell, project string) {
		t.Helper()
		shell = shell.With("GRANARY_HOME=" + t.TempDir()).In(project)
		shell.Run(t, "granary", "install", "--index", "team")
		mentions(t, shell.Run(t, "granary", "resolve", "--index", "team"), "acme/Core", "1.0.0", "!1.1.0", "!1.99.0")
	}
	locked := e2e.Files(t, manifest)
	install(r.Shell, locked)
	r.download(t, "/team/pypi/files/leaf/"+wheel.FileName, wheel)

	// A pruned file comes back by its digest.
	r.Granary(t, "index", "prune", "cache", "--max-size", "0")
	r.download(t, "/cache"+blobPath(core), core)

	// So does one for a lockfile, in a cache that has never seen it.
	r.index(t, "edit", "team", "--remove-base", "cache")
	r.Granary(t, "index", "delete", "cache", "--yes")
	r.index(t, "create", "cache", "--private", "--upstream", "granary="+upstream.URL+"/shared",
		"--upstream-token", "granary="+secret, "--upstream-trust", r.Trust)
	r.index(t, "edit", "team", "--base", "cache")
	r.get(t, "/cache/v1/packages/generic/acme/core.json", http.StatusBadGateway, "not signed by the trusted keys")
	r.index(t, "edit", "cache", "--upstream-trust", upstream.Trust)
	lock := r.In(locked).Run(t, "cat", "granary.lock")
	install(r.Shell, e2e.Files(t, map[string]string{"granary.toml": manifest["granary.toml"], "granary.lock": lock}))

	twice(t, r, upstream.Kill, func(token string) { install(r.As(token), e2e.Files(t, manifest)) })
	root := t.TempDir()
	r.Granary(t, "generate", "--data", r.Data, "--index", "team", "--flatten", "--base-url", "https://example.com", "--out", root)
	install(r.With("GRANARY_REGISTRY="+root), e2e.Files(t, manifest))
}

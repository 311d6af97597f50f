package core

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

func grenPackage(name, version, module, dependencies string) map[string]string {
	return map[string]string{
		"gren.json": fmt.Sprintf(`{"type": "package", "platform": "common", "name": %q, "summary": "", "license": "MIT", "version": %q,
			"exposed-modules": [%q], "gren-version": "0.6.0 <= v < 0.7.0", "dependencies": {%s}}`, name, version, module, dependencies),
		"src/" + module + ".gren": "module " + module + " exposing (..)\n",
		"README.md":               "# " + name + "\n",
	}
}

// tagged makes a git repository with one commit for each tag.
func tagged(t *testing.T, tags map[string]map[string]string) string {
	git := e2e.Shell{Dir: t.TempDir()}.With("GIT_CONFIG_GLOBAL=" + os.DevNull)
	git.Run(t, "git", "init", "-q", "--bare")
	for tag, files := range tags {
		options := []string{"--work-tree", e2e.Files(t, files), "-c", "user.name=Test", "-c", "user.email=test@example.com"}
		git.Run(t, "git", append(options, "add", "-A")...)
		git.Run(t, "git", append(options, "commit", "-qm", tag)...)
		git.Run(t, "git", "tag", tag)
	}
	return git.Dir
}

// loadedByCompiler runs the compiler's front end and returns the packages that it loaded.
// Its back end and git, by which it would reach the network, are stand-ins.
func loadedByCompiler(t *testing.T, project string, args ...string) string {
	tools := e2e.Files(t, map[string]string{"backend": "#!/bin/sh\nhead -n 1 > \"$0.out\"\n", "git": "#!/bin/sh\nexit 1\n"})
	for _, program := range []string{"backend", "git"} {
		e2e.Must(t, os.Chmod(filepath.Join(tools, program), 0o755))
	}
	e2e.Shell{Dir: project}.With("GREN_BIN="+filepath.Join(tools, "backend"), "HOME="+tools, "XDG_CACHE_HOME="+tools,
		"PATH="+tools+string(os.PathListSeparator)+os.Getenv("PATH")).Run(t, "gren", args...)
	type request struct {
		Dependencies map[string]struct{ Outline struct{ Version string } }
	}
	dependencies := e2e.JSON[request](t, content(t, tools, "backend.out")).Dependencies
	var loaded []string
	for _, name := range slices.Sorted(maps.Keys(dependencies)) {
		loaded = append(loaded, name+" "+dependencies[name].Outline.Version)
	}
	return strings.Join(loaded, ", ")
}

func TestGrenFromGitToTheCompiler(t *testing.T) {
	const onCore = `"gren-lang/core": "1.0.0 <= v < 2.0.0"`
	s := e2e.Start(t, e2e.Options{Identities: []string{"gren-lang", "acme", "gren"}})
	core := tagged(t, map[string]map[string]string{
		"1.0.0":   grenPackage("gren-lang/core", "1.0.0", "Basics", ""),
		"v1.1.0":  grenPackage("gren-lang/core", "1.1.0", "Basics", ""),
		"1.2.0":   grenPackage("gren-lang/core", "1.1.9", "Basics", ""),
		"0.1.0":   {"notes.txt": "nothing yet"},
		"nightly": {"notes.txt": "not a release"},
	})
	first := s.Try(t, "granary", "import", core)
	e2e.Must(t, first.Err)
	equal(t, first.Stdout, "Published gren-lang/core 1.0.0 to main\nPublished gren-lang/core 1.1.0 to main\n")
	mentions(t, first.Stderr,
		"skipped tag nightly: the tag is not a version",
		"skipped tag 0.1.0: it has no gren.json",
		"skipped tag 1.2.0: gren.json has version 1.1.9")
	head := headOf(t, s)
	mentions(t, s.Granary(t, "import", core), "1.0.0 is already in main")
	equal(t, headOf(t, s), head)
	mentions(t, e2e.HTTP(t, "GET", s.URL+"/main/v1/packages/gren/gren-lang/core.json", "", "").Body, `"role":"readme"`)

	s.Granary(t, "publish",
		e2e.Files(t, grenPackage("acme/text", "1.0.0", "Text", onCore)),
		e2e.Files(t, grenPackage("acme/text", "1.1.0", "Text", onCore)),
		e2e.Files(t, grenPackage("acme/json", "2.0.0", "Json", `"acme/text": "1.0.0 <= v < 2.0.0", `+onCore)))
	s.Fails(t, "same name as gren-lang/core", "granary", "publish", e2e.Files(t, grenPackage("gren/lang-core", "9.0.0", "Basics", "")))

	tree := e2e.Dir(t)
	host := e2e.Nginx(t, tree)
	e2e.Must(t, s.Stop())
	s.Generate(t, host, tree)
	reader := s.With("GRANARY_REGISTRY="+host, "GRANARY_TOKEN=", "GRANARY_HOME="+t.TempDir())

	application := e2e.Files(t, map[string]string{
		"gren.json": `{"type": "application", "platform": "node", "source-directories": ["src"], "gren-version": "0.6.3",
			"dependencies": {"direct": {"gren-lang/core": "1.1.0"}, "indirect": {}}}`,
		"src/Main.gren": "module Main exposing (..)\n",
	})
	reader.Run(t, "granary", "install", application)
	reader.In(application).Run(t, "granary", "add", "acme/json")
	library := e2e.Files(t, grenPackage("me/library", "1.0.0", "Library", `"acme/json": "2.0.0 <= v < 3.0.0", `+onCore))
	reader.Run(t, "granary", "install", library)

	t.Run("bundles publish as files", func(t *testing.T) {
		fresh := e2e.Start(t, e2e.Options{Identities: []string{"gren-lang", "acme"}, Policy: strictPolicy})
		bundles, _ := filepath.Glob(filepath.Join(application, "gren_packages", "*"))
		equal(t, strings.Count(fresh.Granary(t, append([]string{"publish"}, bundles...)...), "Published"), 3)
		mentions(t, fresh.Granary(t, "import", core), "1.1.0 is already in main")
	})
	t.Run("the compiler loads them", func(t *testing.T) {
		equal(t, loadedByCompiler(t, application, "make", "Main"), "acme/json 2.0.0, acme/text 1.1.0, gren-lang/core 1.1.0")
		equal(t, loadedByCompiler(t, library, "make", "Library"), "acme/json 2.0.0, acme/text 1.0.0, gren-lang/core 1.0.0")
	})
}

func TestRealGrenManifests(t *testing.T) {
	type line struct{ Manifest json.RawMessage }
	args := []string{"publish"}
	for _, l := range sharedData[line](t, "gren-manifests.jsonl") {
		exposed := e2e.JSON[map[string]json.RawMessage](t, string(l.Manifest))["exposed-modules"]
		var modules []string
		if json.Unmarshal(exposed, &modules) != nil {
			modules = slices.Concat(slices.Collect(maps.Values(e2e.JSON[map[string][]string](t, string(exposed))))...)
		}
		files := map[string]string{"gren.json": string(l.Manifest)}
		for _, module := range modules {
			files["src/"+strings.ReplaceAll(module, ".", "/")+".gren"] = ""
		}
		args = append(args, e2e.Files(t, files))
	}
	s := e2e.Start(t, e2e.Options{Identities: []string{"gren-lang"}})
	equal(t, strings.Count(s.Granary(t, args...), "Published"), 117)
	equal(t, s.Granary(t, "previous", "gren-lang/core", "1.0.1"), "1.0.0")
	equal(t, s.Granary(t, "latest", "gren-lang/url", "--compiler", "0.6.3"), "6.0.0")
	s.Granary(t, "verify", "--data", s.Data)
}

package project

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/index/format/gren"
)

const application = `{
    "type": "application",
    "platform": "node",
    "gren-version": "0.6.3",
    "dependencies": {
        "direct": {
            "a/a": "1.0.0",
            "c/c": "1.0.0"
        },
        "indirect": {}
    }
}
`

func read(t *testing.T, name, content string) (*Project, error) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return Read(dir)
}

func TestGrenKeepsItsLayout(t *testing.T) {
	want := strings.NewReplacer(
		`"c/c"`, "\"b/b\": \"2.0.0\",\n            \"c/c\"",
		"{}", "{\n            \"x/x\": \"1.0.0\",\n            \"y/y\": \"1.0.0\"\n        }",
	).Replace(application)
	for name, layout := range map[string]func(string) string{
		"spaces":  func(s string) string { return s },
		"tabs":    strings.NewReplacer("    ", "\t").Replace,
		"compact": strings.NewReplacer(" ", "", "\n", "").Replace,
		"Windows": func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
	} {
		p, err := read(t, "gren.json", layout(application))
		if err != nil || p.Edited() {
			t.Fatal(name, err)
		}
		p, _ = p.WithIndirect(map[string]string{"b/b": "1.0.0", "w/w": "1.0.0", "y/y": "0.1.0", "z/z": "1.0.0"})
		p, _ = p.Require("b/b", "2.0.0")
		p, _ = p.WithIndirect(map[string]string{"x/x": "1.0.0", "y/y": "1.0.0"})
		if got := string(p.Bytes()); got != layout(want) {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestTOMLKeepsItsLayout(t *testing.T) {
	for before, after := range map[string]string{
		"":                                   "[dependencies]\n\"b/b\" = \"^2\"\n",
		"[dependencies]":                     "[dependencies]\n\"b/b\" = \"^2\"",
		"[dependencies]\n'B/b'='^1' # why\n": "[dependencies]\n'B/b'=\"^2\" # why\n",
		"[dependencies] # all\n  \"a/a\" = \"^1\"\n  # c\n  \"c/c\" = \"^1\"\n\n[tool.x]\n\"b/b\" = \"y\"\n": "" +
			"[dependencies] # all\n  \"a/a\" = \"^1\"\n  \"b/b\" = \"^2\"\n  # c\n  \"c/c\" = \"^1\"\n\n[tool.x]\n\"b/b\" = \"y\"\n",
		`dependencies = { "a/a" = "^1" }`: "",
	} {
		p, err := read(t, "granary.toml", before)
		if err != nil {
			t.Fatal(err)
		}
		p, err = p.Require("b/b", "^2")
		if (err != nil) != (after == "") || err == nil && string(p.Bytes()) != after {
			t.Errorf("%q became %+v, %v", before, p, err)
		}
	}
}

func TestRefusalsNameTheField(t *testing.T) {
	for _, c := range [][3]string{
		{`"application"`, `"app"`, "field type"},
		{`"node"`, `"deno"`, "field platform"},
		{`"0.6.3"`, `"0.6"`, "field gren-version"},
		{`"a/a": "1.0.0"`, `"a/a": "^1.0.0"`, "field dependencies.direct.a/a"},
		{`"a/a": "1.0.0"`, `"a/a": "local:nowhere"`, "folder of a Gren package"},
		{`{}`, `{"a/a": "1.0.0"}`, "both direct and indirect"},
		{`"indirect"`, `"Indirect"`, `both "direct" and "indirect"`},
		{`{}`, `{},`, "line 11: JSON allows no comma"},
	} {
		_, err := read(t, "gren.json", strings.Replace(application, c[0], c[1], 1))
		if index.CodeOf(err) != index.Invalid || !strings.Contains(err.Error(), c[2]) || !strings.Contains(err.Error(), "gren.json") {
			t.Errorf("%s: %v", c[1], err)
		}
	}
}

// Whatever can be read can be edited, and then has the dependency.
func FuzzEdit(f *testing.F) {
	f.Add(application)
	f.Add(`{"type":"package","gren-version":"1.0.0 <= v < 2.0.0","dependencies":{"z/z":"1.0.0 <= v < 2.0.0"},"dependencies":{ }}`)
	f.Add("[dependencies]\n\"a/a\" = \"^1\"\n")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "local") || strings.Contains(text, `\u`) {
			return // it could name any folder
		}
		for _, blank := range []*Project{{Format: gren.Format{}, File: "gren.json"}, {Format: generic.Format{}, File: "granary.toml"}} {
			p, err := blank.parse(text)
			if err != nil {
				continue
			}
			versions := map[Kind]string{Generic: "^1", GrenApplication: "1.0.0", GrenPackage: "1.0.0 <= v < 2.0.0"}[p.Kind]
			edited, err := p.Require("new/one", versions)
			if err == nil && !slices.ContainsFunc(edited.Direct, func(d index.Dependency) bool { return strings.EqualFold(d.Name, "new/one") }) {
				t.Fatalf("the dependency is missing from %q", edited.text)
			}
		}
	})
}

package structure

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// mostOutsiders is how many source files outside an ecosystem's two folders may name it. The two lists are among them.
const mostOutsiders = 4

// otherWords finds an ecosystem by its tools and files. Its own name and its folder's need no entry.
var otherWords = map[string]string{
	"npm":   `(?i)\b(pnpm|yarn|npmrc|packuments?|node_modules|package(-lock)?\.json)\b|\.tgz\b`,
	"pypi":  `(?i)\b(pip|uv|twine|poetry|wheels?|whl|sdists?|pyproject|pypirc|pep ?[0-9]+)\b|(^|[^-])\bpython($|[^-])`,
	"cargo": `(?i)\b(crates?|rust)\b`,
	// "go" is also a verb, so it counts alone, in a path or list, or beside another of its words.
	"go": `^go$|(?i:\b(go[. ]?(mod|sum|proxy|modules?|get)|(go)?(no)?sum ?db)\b)|golang\.org/x/mod\b|\bgolang($|[^./])|` +
		`(^|/)go/|/go$|-go\b[^-/]|\bgo[:=]\S|\bGo (project|version|upstream)|(,|\bor|\band) [Gg]o($|[,.;)]| or | and )`,
}

// ecosystemSign tells the files that name an ecosystem from outside its folders.
type ecosystemSign struct {
	folders []string
	words   *regexp.Regexp
}

func signOf(f format.Format) ecosystemSign {
	folder := path.Base(reflect.TypeOf(f).PkgPath())
	words := `(?i:\b` + folder + `\b)`
	if f.Name() != "go" {
		words += `|(?i:\b` + f.Name() + `\b)`
	}
	if other := otherWords[f.Name()]; other != "" {
		words += "|(?:" + other + ")"
	}
	return ecosystemSign{
		folders: []string{"index/format/" + folder + "/", "publisher/internal/ecosystem/" + folder + "/"},
		words:   regexp.MustCompile(words),
	}
}

// outsiders returns "FILE: TEXT" for each file, with the first text that names the ecosystem.
func (s ecosystemSign) outsiders(code map[string][]string) []string {
	var found []string
	for _, file := range slices.Sorted(maps.Keys(code)) {
		if slices.ContainsFunc(s.folders, func(folder string) bool { return strings.HasPrefix(file, folder) }) {
			continue
		}
		if i := slices.IndexFunc(code[file], s.words.MatchString); i >= 0 {
			found = append(found, fmt.Sprintf("%s: %.100q", file, code[file][i]))
		}
	}
	return found
}

// readCode returns the texts in each of the product's source files, less comments.
func readCode(t *testing.T, tree fs.FS) map[string][]string {
	t.Helper()
	code := map[string][]string{}
	err := fs.WalkDir(tree, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		hidden := file != "." && strings.HasPrefix(entry.Name(), ".")
		if entry.IsDir() && (hidden || file == "docs" || file == "cmd/internal/e2e" || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		isSource := slices.Contains([]string{".go", ".html", ".tmpl", ".css", ".js", ".sql", ".txt"}, path.Ext(file))
		if entry.IsDir() || !isSource || strings.HasSuffix(file, "_test.go") {
			return nil
		}
		source, err := fs.ReadFile(tree, file)
		if err != nil {
			return err
		}
		if path.Ext(file) == ".go" {
			code[file], err = goTexts(file, source)
			return err
		}
		code[file] = strings.Split(otherComments.ReplaceAllString(string(source), ""), "\n")
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return code
}

var (
	otherComments = regexp.MustCompile(`(?ms)(^|\s|\{\{)/\*.*?\*/|<!--.*?-->|(^|\s)(//|-- )[^\n]*`)
	wordStart     = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])|_`)
)

// goTexts returns a file's strings and imports, and its identifiers both whole and split into words.
func goTexts(file string, source []byte) ([]string, error) {
	syntax, err := parser.ParseFile(token.NewFileSet(), file, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	var texts []string
	ast.Inspect(syntax, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.ImportSpec:
			if !strings.Contains(node.Path.Value, ".") { // the standard library has go/parser
				return false
			}
		case *ast.Ident:
			texts = append(texts, node.Name, wordStart.ReplaceAllString(node.Name, "$1$3 $2$4"))
		case *ast.BasicLit:
			if text, err := strconv.Unquote(node.Value); err == nil {
				texts = append(texts, text)
			}
		}
		return true
	})
	return texts, nil
}

// The formats that granary's own client installs are part of that client, so only those with clients of their own are held.
func TestFewFilesOutsideItsFoldersNameAnEcosystem(t *testing.T) {
	code := readCode(t, os.DirFS(filepath.Join("..", "..", "..")))
	for _, f := range formats.All() {
		if _, hasClients := f.(format.Protocol); !hasClients {
			continue
		}
		t.Run(f.Name(), func(t *testing.T) {
			found := signOf(f).outsiders(code)
			t.Logf("%d files name it:\n%s", len(found), strings.Join(found, "\n"))
			if len(found) > mostOutsiders {
				t.Errorf("at most %d may; move what they know into its folders, behind an optional interface", mostOutsiders)
			}
			if !slices.ContainsFunc(found, func(line string) bool { return strings.HasPrefix(line, "index/format/formats/") }) {
				t.Error("the search missed the list of formats")
			}
		})
	}
}

func TestWhatCountsAsNamingAnEcosystem(t *testing.T) {
	for _, c := range []struct{ file, source, want string }{
		{"a.go", `package a; var x = "npm:@acme/*"`, "npm"},
		{"a.go", `package a; func parseNPMLock() {}`, "npm"},
		{"a.go", `package a; import "example.com/index/format/pypi"`, "pypi"},
		{"a.go", `package a; var isWheel bool`, "pypi"},
		{"a.go", "package a; type T struct{ A int `doc:\"pip, cargo or go.\"` }", "pypi cargo go"},
		{"a.go", `package a; var x = name == "go"`, "go"},
		{"a.go", `package a; func serveSumDB() {}`, "go"},
		{"a.go", `package a; import "golang.org/x/mod/module"`, "go"},
		{"a.go", `package a; var x = "the version of a Go module"`, "go"},
		{"a.html", `<p>A crate needs nothing more.</p>`, "cargo"},
		{"a.css", `.format-go { color: red; }`, "go"},
		{"a.js", `if (format === "npm") {}`, "npm"},
		{"a.go", `package a; import "golang.org/x/sync/errgroup"; var pipe = "reads go on, and go back" // npm`, ""},
		{"a.css", `/* npm */`, ""},
		{"a.js", `run(); // cargo`, ""},
		{"a_test.go", `package a; var npm int`, ""},
		{"index/format/npm/a.go", `package npm; var cargo int`, "cargo"},
		{"publisher/internal/ecosystem/gomod/a.go", `package gomod`, ""},
	} {
		code := readCode(t, fstest.MapFS{c.file: {Data: []byte(c.source)}})
		var named []string
		for _, f := range formats.All() {
			if len(signOf(f).outsiders(code)) > 0 {
				named = append(named, f.Name())
			}
		}
		if got := strings.Join(named, " "); got != c.want {
			t.Errorf("%s with %s names %q, want %q", c.file, c.source, got, c.want)
		}
	}
}

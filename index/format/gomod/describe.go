package gomod

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/doc"
	"go/parser"
	"go/token"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// manifest is what a record keeps of go.mod, besides the requirements.
type manifest struct {
	Go         string   `json:"go,omitempty"`
	Deprecated string   `json:"deprecated,omitempty"`
	Retract    []string `json:"retract,omitempty"` // ranges
}

var goVersionPattern = regexp.MustCompile(`^\d+\.\d+(\.\d+)?`)

// parseGoMod reads go.mod as go reads a dependency's. Its bytes are hashed and
// served unchanged, so an encoding that go refuses cannot be repaired here.
func parseGoMod(data []byte) (*modfile.File, error) {
	if countWords(data) > text.MostItems {
		return nil, index.Errorf(index.TooLarge,
			"go.mod has more than the limit of %d words and lines; shorten it with `go mod tidy`", text.MostItems)
	}
	file, err := modfile.ParseLax("go.mod", data, nil)
	if err == nil && file.Module != nil {
		return file, nil
	}
	decoded, _ := text.Decode("go.mod", data)
	if modfile.ModulePath(decoded) != "" && modfile.ModulePath(data) == "" || bytes.HasPrefix(data, []byte("\ufeff")) {
		return nil, index.Errorf(index.Invalid, "go cannot read this go.mod; save it as UTF-8 without a byte-order mark")
	}
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%.1000s; correct it until `go mod tidy` runs", err.Error())
	}
	return nil, index.Errorf(index.Invalid, "go.mod names no module; add a line like `module example.com/acme/json`")
}

// countWords counts each place where a token of go.mod may begin.
func countWords(data []byte) (words int) {
	for _, c := range string(data) {
		if unicode.IsSpace(c) || strings.ContainsRune("()[]{},\"`", c) {
			words++
		}
	}
	return words
}

// describe builds a release, less its files, from go.mod.
func describe(id module.Version, goMod []byte) (index.Release, error) {
	release := index.Release{Version: id.Version}
	file, err := parseGoMod(goMod)
	if err != nil {
		return release, err
	}
	if declared := file.Module.Mod.Path; declared != id.Path {
		return release, fmt.Errorf("go.mod declares the module %.200q, but the zip is of %s; make them agree", declared, id.Path)
	}
	for _, required := range file.Require {
		dependency := index.Dependency{Name: required.Mod.Path, Range: ">=" + required.Mod.Version}
		if required.Indirect {
			dependency.Kind = "indirect"
		}
		release.Dependencies = append(release.Dependencies, dependency)
	}
	kept := manifest{Deprecated: format.WithoutAddresses(file.Module.Deprecated)}
	if file.Go != nil {
		kept.Go = file.Go.Version
		if least := goVersionPattern.FindString(kept.Go); least != "" {
			release.Compiler = ">=" + least
		}
	}
	for _, retracted := range file.Retract {
		switch low, high := retracted.Low, retracted.High; {
		case !canonical(low) || !canonical(high): // go ignores it too
		case low == high:
			kept.Retract = append(kept.Retract, low)
		default:
			kept.Retract = append(kept.Retract, ">="+low+" <="+high)
		}
	}
	release.Manifest, err = json.Marshal(kept)
	return release, err
}

// synopsis finds the first sentence of the root package's documentation, since
// go.mod has no description.
type synopsis struct {
	text string
	rank int
}

func (s *synopsis) consider(name string, content io.Reader) {
	const headBytes, longest, best = 64 << 10, 500, 3
	if s.rank == best || strings.Contains(name, "/") || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
		return
	}
	// Damage is reported by the hashing, and a file that does not parse has no documentation.
	head, _ := io.ReadAll(io.LimitReader(content, headBytes))
	file, _ := parser.ParseFile(token.NewFileSet(), name, head, parser.PackageClauseOnly|parser.ParseComments)
	if file == nil || file.Doc == nil || bytes.Contains(head, []byte("//go:build ignore")) {
		return
	}
	sentence := format.WithoutAddresses(new(doc.Package).Synopsis(file.Doc.Text()))
	rank := 0
	if strings.HasPrefix(sentence, "Package ") {
		rank = best - 1
	}
	if name == "doc.go" || file.Name.Name == "main" {
		rank++
	}
	if rank > s.rank && sentence != "" && len(sentence) <= longest && utf8.ValidString(sentence) {
		s.text, s.rank = sentence, rank
	}
}

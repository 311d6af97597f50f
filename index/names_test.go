package index_test

import (
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

func TestNamesOfIndexes(t *testing.T) {
	for text, want := range map[string]index.Name{
		"main":                      {Base: "main"},
		"main.acme.private":         {Base: "main", Identity: "acme"},
		"main.example.com.private":  {Base: "main", Identity: "example.com"},
		"main.acme.private.private": {Base: "main", Identity: "acme.private"},
	} {
		if got := index.ParseName(text); got != want || got.String() != text || index.CheckName(text) != nil {
			t.Errorf("%s: got %#v, want %#v", text, got, want)
		}
	}
	for _, text := range []string{"", "main.", "main.acme", "main.private", "main..private", ".acme.private", "main.Acme.private", "api"} {
		if index.CheckName(text) == nil {
			t.Errorf("%q passes as the name of an index", text)
		}
	}
}

func TestTheFormatEndsAtTheFirstColon(t *testing.T) {
	for text, want := range map[string]index.Ref{
		"acme/json":              {Name: "acme/json"},
		"npm:@acme/json":         {Format: "npm", Name: "@acme/json"},
		"maven:com.example:json": {Format: "maven", Name: "com.example:json"},
		":json":                  {Name: ":json"},
	} {
		if got := index.ParseRef(text); got != want || got.String() != text {
			t.Errorf("%s: got %#v, want %#v", text, got, want)
		}
	}
}

func TestPatterns(t *testing.T) {
	python, _ := formats.Rules("pypi")
	for text, want := range map[string]struct{ matches, known bool }{
		"acme-*": {true, true}, "pypi:Acme_*": {true, true}, "*": {true, true}, "other-*": {false, true},
		"npm:acme-*": {false, true}, "pipy:acme-*": {false, false}, ":acme-*": {false, false},
	} {
		pattern := index.ParsePattern(text)
		if got := pattern.Matches(python, "acme.json"); got != want.matches {
			t.Errorf("%s: matches is %t", text, got)
		}
		if err := pattern.CheckFormat(formats.Rules); (err == nil) != want.known {
			t.Errorf("%s: checking its format gives %v", text, err)
		}
	}
}

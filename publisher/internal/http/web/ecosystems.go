package web

import (
	"bytes"
	"cmp"
	"strings"
	"sync"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// Ecosystem describes the format of a name. One that is unknown has its name as its label.
func Ecosystem(name string) format.Description {
	f, err := formats.Named(name)
	if err != nil {
		return format.Description{Label: name}
	}
	return format.Describe(f)
}

// allEcosystems is what pages say of the whole list, as parts of sentences.
type allEcosystems struct {
	Examples        format.Examples
	Publishable     string // what needs no granary.toml
	PublishingTools string
	Listing         string // those whose upstreams list all their packages
}

var ecosystems = sync.OnceValue(func() allEcosystems {
	var publishable, tools, listing []string
	for _, f := range formats.All() {
		description := format.Describe(f)
		if description.Publishable != "" {
			publishable = append(publishable, description.Publishable)
		}
		if _, lists := f.(format.Lister); lists {
			listing = append(listing, description.Label)
		}
		if toolchain, ok := f.(format.Toolchain); ok {
			for _, tool := range toolchain.Tools() {
				if tool.Publishes {
					tools = append(tools, tool.Name)
				}
			}
		}
	}
	return allEcosystems{formats.Examples(), anyOf(publishable), anyOf(tools), anyOf(listing)}
})

// anyOf returns "a, b or c".
func anyOf(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " or " + words[last]
}

// withColours puts a class format-NAME for each ecosystem where a stylesheet asks for them.
func withColours(stylesheet []byte) []byte {
	var rules []string
	for _, f := range formats.All() {
		colour := cmp.Or(format.Describe(f).Colour, "var(--muted)")
		rules = append(rules, ".format-"+f.Name()+" { --tone: "+colour+"; }")
	}
	return bytes.Replace(stylesheet, []byte("/* Each ecosystem's colour goes here. */"), []byte(strings.Join(rules, "\n")), 1)
}

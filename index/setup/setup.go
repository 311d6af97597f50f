// Package setup writes the configuration that points a package tool at an index.
// It is a pure function, shared by `granary setup`, the API and the web pages.
package setup

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/toolconfig"
)

// Request says which configuration is wanted.
type Request struct {
	Tool    string // one of [Tools]
	URL     string // of the index: https://example.com/main
	Index   string // its name
	Token   string // if empty and one is needed, the configuration says how to supply it
	Private bool   // reading needs a token
	Publish bool   // the tool will also publish
	// Modules holds, for go, the path prefixes of the modules that the public
	// checksum database does not know. None means all.
	Modules []string
}

// Config is one file, ready to be saved or merged into the file of that name.
type Config struct {
	Tool    string   `json:"tool"`
	File    string   `json:"file" doc:"Where the tool looks for it. With a token inside, this is in the user's home."`
	Content string   `json:"content"`
	Notes   []string `json:"notes,omitempty"`
}

// Tools lists the tools that [For] knows.
func Tools() []string {
	var names []string
	for _, tool := range allTools() {
		names = append(names, tool.Name)
	}
	return names
}

func allTools() []format.Tool {
	var tools []format.Tool
	for _, f := range formats.All() {
		if toolchain, ok := f.(format.Toolchain); ok {
			tools = append(tools, toolchain.Tools()...)
		}
	}
	return tools
}

// These admit nothing that any of the files would have to quote.
var (
	tokenPattern   = regexp.MustCompile(`^[A-Za-z0-9._~+/=-]*$`)
	urlPattern     = regexp.MustCompile(`^https?://[A-Za-z0-9._:\[\]-]+(/[A-Za-z0-9._~%+-]+)*$`)
	modulesPattern = regexp.MustCompile(`^[A-Za-z0-9._~*/,-]*$`)
)

// For returns a tool's configuration. It holds the token only if the tool will need it.
func For(request Request) (Config, error) {
	request.URL = strings.TrimRight(request.URL, "/")
	_, err := url.Parse(request.URL)
	switch {
	case err != nil || !urlPattern.MatchString(request.URL):
		return Config{}, index.Errorf(index.Invalid,
			"the index needs a plain http or https URL without credentials, like https://example.com/main")
	case !tokenPattern.MatchString(request.Token):
		return Config{}, index.Errorf(index.Invalid, "the token has a character that no token has; copy it again")
	case !modulesPattern.MatchString(strings.Join(request.Modules, ",")):
		return Config{}, index.Errorf(index.Invalid, "%q are not module path prefixes; write them like example.com/acme", request.Modules)
	}
	if err := index.CheckName(request.Index); err != nil {
		return Config{}, err
	}
	for _, tool := range allTools() {
		if tool.Name != request.Tool {
			continue
		}
		config := tool.Configure(format.ToolRequest{
			Site:  format.Site{URL: request.URL, Private: request.Private},
			Index: request.Index, Token: request.Token, Publish: request.Publish, Modules: request.Modules,
		})
		return Config{Tool: tool.Name, File: config.File, Content: config.Content, Notes: config.Notes}, nil
	}
	return Config{}, unknownTool(request.Tool)
}

func unknownTool(name string) error {
	choices := strings.Join(Tools(), ", ")
	for _, tool := range allTools() {
		if tool.AlsoFor != "" {
			choices += " (" + tool.AlsoFor + " read " + tool.Name + "'s file)"
		}
	}
	return index.Errorf(index.Invalid, "unknown tool %q; use one of %s", name, choices)
}

// Alias is an index's name in the configuration of the tools that name their registries.
func Alias(indexName string) string { return toolconfig.Alias(indexName) }

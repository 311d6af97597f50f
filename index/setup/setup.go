// Package setup writes the configuration that points a package tool at an index.
// It is a pure function, shared by `granary setup`, the API and the web pages.
package setup

import (
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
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

var writers = []struct {
	tool  string
	write func(*draft)
}{{"npm", npm}, {"pip", pip}, {"uv", uv}, {"twine", twine}, {"cargo", cargo}, {"go", golang}}

// Tools lists the tools that [For] knows.
func Tools() []string {
	var tools []string
	for _, writer := range writers {
		tools = append(tools, writer.tool)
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
	location, err := url.Parse(request.URL)
	switch {
	case err != nil || !urlPattern.MatchString(request.URL):
		return Config{}, index.Errorf(index.Invalid, "the index needs a plain http or https URL without credentials, like https://example.com/main")
	case !tokenPattern.MatchString(request.Token):
		return Config{}, index.Errorf(index.Invalid, "the token has a character that no token has; copy it again")
	case !modulesPattern.MatchString(strings.Join(request.Modules, ",")):
		return Config{}, index.Errorf(index.Invalid, "%q are not module path prefixes; write them like example.com/acme", request.Modules)
	}
	if err := index.CheckName(request.Index); err != nil {
		return Config{}, err
	}
	for _, writer := range writers {
		if writer.tool == request.Tool {
			d := &draft{Request: request, location: *location, config: Config{Tool: request.Tool}}
			writer.write(d)
			return d.finish(), nil
		}
	}
	return Config{}, index.Errorf(index.Invalid, "unknown tool %q; use one of %s (pnpm and Yarn 1 read npm's file)", request.Tool, strings.Join(Tools(), ", "))
}

// draft is a configuration being written.
type draft struct {
	Request
	location   url.URL
	config     Config
	holdsToken bool
}

func (d *draft) line(parts ...string) { d.config.Content += strings.Join(parts, "") + "\n" }

func (d *draft) note(parts ...string) {
	d.config.Notes = append(d.config.Notes, strings.Join(parts, ""))
}

// secret returns the token for writing into the file.
func (d *draft) secret() string {
	d.holdsToken = true
	return d.Token
}

// saveAs keeps a file with a token out of the project, where it would be committed.
func (d *draft) saveAs(inProject, inHome string) {
	if d.config.File = inProject; d.holdsToken {
		d.config.File = inHome
	}
}

// readURL returns a URL in the index, with the token if reading needs it.
func (d *draft) readURL(path string) string {
	location := d.location
	if d.Private && d.Token != "" {
		location.User = url.UserPassword(tokenUser, d.secret())
	}
	return location.String() + path
}

// Alias is an index's name in the configuration of the tools that name their registries.
func Alias(indexName string) string {
	if indexName == index.Main {
		return "granary"
	}
	return "granary-" + strings.ReplaceAll(indexName, ".", "-")
}

func (d *draft) alias() string { return Alias(d.Index) }

// variable is the alias as it stands in the names of environment variables.
func (d *draft) variable() string { return strings.ToUpper(strings.ReplaceAll(d.alias(), "-", "_")) }

// exposed reports whether requests cross a network unencrypted.
func (d *draft) exposed() bool {
	address, _ := netip.ParseAddr(d.location.Hostname())
	return d.location.Scheme == "http" && d.location.Hostname() != "localhost" && !address.IsLoopback()
}

func (d *draft) finish() Config {
	if d.holdsToken {
		d.note("This file holds a token: keep it out of version control, and readable by you alone.")
	}
	if d.exposed() && (d.Private || d.Publish || d.holdsToken) {
		d.note("The token will cross the network unencrypted. Serve the registry over HTTPS.")
	}
	return d.config
}

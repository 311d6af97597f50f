// Package toolconfig is what the ecosystems share in writing a tool's configuration.
package toolconfig

import (
	"net/netip"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// TokenUser is the user name that goes with a token in Basic authentication.
const TokenUser = "__token__"

// Draft is a configuration being written.
type Draft struct {
	format.ToolRequest
	Location url.URL // of the index

	config     format.ToolConfig
	holdsToken bool
}

// Writer makes a [format.Tool]'s Configure of a function that fills in a draft.
func Writer(write func(*Draft)) func(format.ToolRequest) format.ToolConfig {
	return func(request format.ToolRequest) format.ToolConfig {
		d := &Draft{ToolRequest: request}
		if location, err := url.Parse(request.URL); err == nil { // package setup refuses any other
			d.Location = *location
		}
		write(d)
		return d.finish()
	}
}

// Line adds a line to the file.
func (d *Draft) Line(parts ...string) { d.config.Content += strings.Join(parts, "") + "\n" }

// Note adds a note for the user.
func (d *Draft) Note(parts ...string) {
	d.config.Notes = append(d.config.Notes, strings.Join(parts, ""))
}

// NoteNetrc says how to supply a token that reading needs, if none was given.
func (d *Draft) NoteNetrc() {
	if d.Private && d.Token == "" {
		d.Note("Add to ~/.netrc: machine ", d.Location.Hostname(), " login ", TokenUser, " password TOKEN")
	}
}

// Secret returns the token for writing into the file.
func (d *Draft) Secret() string {
	d.holdsToken = true
	return d.Token
}

// SaveAs names the file.
func (d *Draft) SaveAs(file string) { d.config.File = file }

// SaveInProject keeps a file with a token out of the project, where it would be committed.
func (d *Draft) SaveInProject(inProject, inHome string) {
	d.config.File = inProject
	if d.holdsToken {
		d.config.File = inHome
	}
}

// ReadURL returns a URL in the index, with the token if reading needs it.
func (d *Draft) ReadURL(path string) string {
	location := d.Location
	if d.Private && d.Token != "" {
		location.User = url.UserPassword(TokenUser, d.Secret())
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

// Alias is that of the draft's index.
func (d *Draft) Alias() string { return Alias(d.Index) }

// Variable is the alias as it stands in the names of environment variables.
func (d *Draft) Variable() string { return strings.ToUpper(strings.ReplaceAll(d.Alias(), "-", "_")) }

// Exposed reports whether requests cross a network unencrypted.
func (d *Draft) Exposed() bool {
	address, _ := netip.ParseAddr(d.Location.Hostname())
	return d.Location.Scheme == "http" && d.Location.Hostname() != "localhost" && !address.IsLoopback()
}

func (d *Draft) finish() format.ToolConfig {
	if d.holdsToken {
		d.Note("This file holds a token: keep it out of version control, and readable by you alone.")
	}
	if d.Exposed() && (d.Private || d.Publish || d.holdsToken) {
		d.Note("The token will cross the network unencrypted. Serve the registry over HTTPS.")
	}
	return d.config
}

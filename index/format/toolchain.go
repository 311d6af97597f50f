package format

import (
	"github.com/granary/granary/index"
)

// Toolchain is a format with package tools of its own. Any other is installed by granary's client.
type Toolchain interface {
	Tools() []Tool
	// Install returns the command that adds a release to a project. Unless pinned, it may
	// leave the version to the tool.
	Install(site Site, indexName string, record *index.Record, release *index.Release, pinned bool) InstallCommand
}

// Tool is a program that `granary setup` configures.
type Tool struct {
	Name                string
	Installs, Publishes bool
	AlsoFor             string // other programs that read its file, for people
	Modules             string // what [ToolRequest.Modules] is for, if the tool uses it
	// Configure may rely on it that nothing in the request needs quoting.
	Configure func(ToolRequest) ToolConfig
}

// ToolRequest is a checked request of package setup, which describes the fields.
type ToolRequest struct {
	Site
	Index, Token string
	Publish      bool
	Modules      []string
}

// ToolConfig is a tool's file, and what its user should know.
type ToolConfig struct {
	File, Content string
	Notes         []string
}

// InstallCommand is a command line, not yet quoted for a shell.
type InstallCommand struct {
	Tool       string   // the name of the [Tool] whose configuration goes with it
	Env        []string // NAME=VALUE
	Words      []string
	NeedsSetup bool // it needs that configuration for a public index too
}

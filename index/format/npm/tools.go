package npm

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/toolconfig"
)

// Tools implements [format.Toolchain].
func (Format) Tools() []format.Tool {
	return []format.Tool{
		{Name: "npm", Installs: true, Publishes: true, AlsoFor: "pnpm and Yarn 1", Configure: toolconfig.Writer(configure)},
	}
}

// Install implements [format.Toolchain].
func (Format) Install(site format.Site, _ string, record *index.Record, release *index.Release, pinned bool) format.InstallCommand {
	wanted := record.Name
	if pinned {
		wanted += "@" + release.Version
	}
	return format.InstallCommand{Tool: "npm", Words: []string{"npm", "install", wanted, "--registry", site.URL + "/npm/"}}
}

func configure(d *toolconfig.Draft) {
	d.Line("registry=", d.URL, "/npm/")
	if d.Private || d.Publish {
		_, schemeless, _ := strings.Cut(d.URL, ":")
		token := "${GRANARY_TOKEN}"
		if d.Token != "" {
			token = d.Secret()
		} else {
			d.Note("Set GRANARY_TOKEN to a token; npm reads it from the environment.")
		}
		d.Line(schemeless, "/npm/:_authToken=", token)
	}
	d.Note("To take only one scope from this index, write @SCOPE:registry for registry.")
	if d.Private {
		d.Note("pnpm and Yarn 1 read this file too. Yarn 1 also needs the line always-auth=true.")
	} else {
		d.Note("pnpm and Yarn 1 read this file too.")
	}
	d.SaveInProject(".npmrc", "~/.npmrc")
}

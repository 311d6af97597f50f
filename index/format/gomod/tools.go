package gomod

import (
	"cmp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/toolconfig"
)

// Tools implements [format.Toolchain].
func (Format) Tools() []format.Tool {
	return []format.Tool{
		{Name: "go", Installs: true, Modules: "GONOSUMDB", Configure: toolconfig.Writer(configure)},
	}
}

// Install implements [format.Toolchain].
func (Format) Install(site format.Site, _ string, record *index.Record, release *index.Release, _ bool) format.InstallCommand {
	env := []string{"GOPROXY=" + site.URL + "/go"}
	if record.Owner != "" { // the checksum database knows an upstream's modules, and should check them
		env = append(env, "GONOSUMDB="+record.Name)
	}
	return format.InstallCommand{Tool: "go", Env: env, Words: []string{"go", "get", record.Name + "@" + release.Version}}
}

func configure(d *toolconfig.Draft) {
	if d.Location.Scheme == "https" {
		d.Line("GOPROXY=", d.ReadURL("/go"))
		d.NoteNetrc()
	} else {
		d.Line("GOPROXY=", d.URL, "/go")
		if d.Private {
			d.Note("go sends credentials over HTTPS only, so it cannot read this private index until the registry is served over HTTPS.")
		}
	}
	modules := strings.Join(d.Modules, ",")
	d.Line("GONOSUMDB=", cmp.Or(modules, "*"))
	if modules == "" {
		d.Note("GONOSUMDB=* turns off the public checksum database for all modules. Narrow it to your own, like example.com/acme.")
	}
	d.Note("`go env GOENV` prints where this file is on your system; `go env -w LINE` sets one line.")
	d.Note("To fall back on another proxy, add a comma and its URL to GOPROXY. ",
		"Leave these modules out of GOPRIVATE, which bypasses every proxy.")
	if d.Publish {
		d.Note("go does not publish; use: granary publish DIR --version V")
	}
	d.SaveAs("~/.config/go/env")
}

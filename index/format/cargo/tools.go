package cargo

import (
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/toolconfig"
)

// Tools implements [format.Toolchain].
func (Format) Tools() []format.Tool {
	return []format.Tool{
		{Name: "cargo", Installs: true, Publishes: true, Configure: toolconfig.Writer(configure)},
	}
}

// Install implements [format.Toolchain].
func (Format) Install(_ format.Site, indexName string, record *index.Record, release *index.Release, pinned bool) format.InstallCommand {
	wanted := record.Name
	if pinned {
		wanted += "@" + release.Version
	}
	words := []string{"cargo", "add", wanted, "--registry", toolconfig.Alias(indexName)}
	return format.InstallCommand{Tool: "cargo", Words: words, NeedsSetup: true}
}

func configure(d *toolconfig.Draft) {
	d.Line("[registries.", d.Alias(), "]")
	d.Line(`index = "sparse+`, d.URL, `/cargo/"`)
	if d.Private || d.Publish {
		d.Line(`credential-provider = "cargo:token"`)
		if d.Token != "" {
			d.Line(`token = "`, d.Secret(), `"`)
		} else {
			d.Note("Run `cargo login --registry ", d.Alias(), "`, or set CARGO_REGISTRIES_", d.Variable(), "_TOKEN to a token.")
		}
	}
	d.Note("Add a dependency with: cargo add --registry ", d.Alias(), " NAME")
	if d.Publish {
		d.Note("Publish with: cargo publish --registry ", d.Alias())
	}
	d.Note(`To take every crate from this index, add a table [source.crates-io] with replace-with = "`, d.Alias(), `".`)
	d.SaveInProject(".cargo/config.toml", "~/.cargo/config.toml")
}

package pypi

import (
	"cmp"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/toolconfig"
)

// Tools implements [format.Toolchain].
func (Format) Tools() []format.Tool {
	return []format.Tool{
		{Name: "pip", Installs: true, Configure: toolconfig.Writer(configurePip)},
		{Name: "uv", Installs: true, Publishes: true, Configure: toolconfig.Writer(configureUV)},
		{Name: "twine", Publishes: true, Configure: toolconfig.Writer(configureTwine)},
	}
}

// Install implements [format.Toolchain].
func (Format) Install(site format.Site, _ string, record *index.Record, release *index.Release, pinned bool) format.InstallCommand {
	wanted := record.Name
	if pinned {
		wanted += "==" + release.Version
	}
	return format.InstallCommand{Tool: "pip", Words: []string{"pip", "install", wanted, "--index-url", site.URL + "/pypi/simple/"}}
}

func configurePip(d *toolconfig.Draft) {
	d.Line("[global]")
	d.Line("index-url = ", d.ReadURL("/pypi/simple/"))
	if d.Exposed() {
		d.Line("trusted-host = ", d.Location.Host)
	}
	d.NoteNetrc()
	if d.Publish {
		d.Note("pip does not publish; set up twine or uv for that.")
	}
	d.Note(`On Windows the file is %APPDATA%\pip\pip.ini. PIP_CONFIG_FILE can name another.`)
	d.SaveAs("~/.config/pip/pip.conf")
}

func configureUV(d *toolconfig.Draft) {
	d.Line("[[index]]")
	d.Line(`name = "`, d.Alias(), `"`)
	d.Line(`url = "`, d.ReadURL("/pypi/simple/"), `"`)
	if d.Publish {
		d.Line(`publish-url = "`, d.URL, `/pypi/legacy/"`)
		d.Note("Publish with: UV_PUBLISH_TOKEN=", cmp.Or(d.Token, "TOKEN"), " uv publish --index ", d.Alias())
	}
	d.Line("default = true")
	if d.Private && d.Token == "" {
		d.Note("Set UV_INDEX_", d.Variable(), "_USERNAME to ", toolconfig.TokenUser, " and UV_INDEX_", d.Variable(), "_PASSWORD to a token.")
	}
	d.Note("In pyproject.toml, write [[tool.uv.index]] for [[index]].")
	d.SaveInProject("uv.toml", "~/.config/uv/uv.toml")
}

func configureTwine(d *toolconfig.Draft) {
	d.Line("[distutils]")
	d.Line("index-servers = ", d.Alias())
	d.Line()
	d.Line("[", d.Alias(), "]")
	d.Line("repository = ", d.URL, "/pypi/legacy/")
	d.Line("username = ", toolconfig.TokenUser)
	if d.Token != "" {
		d.Line("password = ", d.Secret())
	} else {
		d.Note("Set TWINE_PASSWORD to a token.")
	}
	d.Note("Publish with: twine upload --repository ", d.Alias(), " dist/*")
	d.SaveAs("~/.pypirc")
}

package setup

import (
	"cmp"
	"strings"
)

// tokenUser is the user name that goes with a token in Basic authentication.
const tokenUser = "__token__"

func npm(d *draft) {
	d.line("registry=", d.URL, "/npm/")
	if d.Private || d.Publish {
		_, schemeless, _ := strings.Cut(d.URL, ":")
		token := "${GRANARY_TOKEN}"
		if d.Token != "" {
			token = d.secret()
		} else {
			d.note("Set GRANARY_TOKEN to a token; npm reads it from the environment.")
		}
		d.line(schemeless, "/npm/:_authToken=", token)
	}
	d.note("To take only one scope from this index, write @SCOPE:registry for registry.")
	if d.Private {
		d.note("pnpm and Yarn 1 read this file too. Yarn 1 also needs the line always-auth=true.")
	} else {
		d.note("pnpm and Yarn 1 read this file too.")
	}
	d.saveAs(".npmrc", "~/.npmrc")
}

func pip(d *draft) {
	d.line("[global]")
	d.line("index-url = ", d.readURL("/pypi/simple/"))
	if d.exposed() {
		d.line("trusted-host = ", d.location.Host)
	}
	if d.Private && d.Token == "" {
		d.note("Add to ~/.netrc: machine ", d.location.Hostname(), " login ", tokenUser, " password TOKEN")
	}
	if d.Publish {
		d.note("pip does not publish; set up twine or uv for that.")
	}
	d.note(`On Windows the file is %APPDATA%\pip\pip.ini. PIP_CONFIG_FILE can name another.`)
	d.config.File = "~/.config/pip/pip.conf"
}

func uv(d *draft) {
	d.line("[[index]]")
	d.line(`name = "`, d.alias(), `"`)
	d.line(`url = "`, d.readURL("/pypi/simple/"), `"`)
	if d.Publish {
		d.line(`publish-url = "`, d.URL, `/pypi/legacy/"`)
		d.note("Publish with: UV_PUBLISH_TOKEN=", cmp.Or(d.Token, "TOKEN"), " uv publish --index ", d.alias())
	}
	d.line("default = true")
	if d.Private && d.Token == "" {
		d.note("Set UV_INDEX_", d.variable(), "_USERNAME to ", tokenUser, " and UV_INDEX_", d.variable(), "_PASSWORD to a token.")
	}
	d.note("In pyproject.toml, write [[tool.uv.index]] for [[index]].")
	d.saveAs("uv.toml", "~/.config/uv/uv.toml")
}

func twine(d *draft) {
	d.line("[distutils]")
	d.line("index-servers = ", d.alias())
	d.line()
	d.line("[", d.alias(), "]")
	d.line("repository = ", d.URL, "/pypi/legacy/")
	d.line("username = ", tokenUser)
	if d.Token != "" {
		d.line("password = ", d.secret())
	} else {
		d.note("Set TWINE_PASSWORD to a token.")
	}
	d.note("Publish with: twine upload --repository ", d.alias(), " dist/*")
	d.config.File = "~/.pypirc"
}

func cargo(d *draft) {
	d.line("[registries.", d.alias(), "]")
	d.line(`index = "sparse+`, d.URL, `/cargo/"`)
	if d.Private || d.Publish {
		d.line(`credential-provider = "cargo:token"`)
		if d.Token != "" {
			d.line(`token = "`, d.secret(), `"`)
		} else {
			d.note("Run `cargo login --registry ", d.alias(), "`, or set CARGO_REGISTRIES_", d.variable(), "_TOKEN to a token.")
		}
	}
	d.note("Add a dependency with: cargo add --registry ", d.alias(), " NAME")
	if d.Publish {
		d.note("Publish with: cargo publish --registry ", d.alias())
	}
	d.note(`To take every crate from this index, add a table [source.crates-io] with replace-with = "`, d.alias(), `".`)
	d.saveAs(".cargo/config.toml", "~/.cargo/config.toml")
}

func golang(d *draft) {
	if d.location.Scheme == "https" {
		d.line("GOPROXY=", d.readURL("/go"))
		if d.Private && d.Token == "" {
			d.note("Add to ~/.netrc: machine ", d.location.Hostname(), " login ", tokenUser, " password TOKEN")
		}
	} else {
		d.line("GOPROXY=", d.URL, "/go")
		if d.Private {
			d.note("go sends credentials over HTTPS only, so it cannot read this private index until the registry is served over HTTPS.")
		}
	}
	modules := strings.Join(d.Modules, ",")
	d.line("GONOSUMDB=", cmp.Or(modules, "*"))
	if modules == "" {
		d.note("GONOSUMDB=* turns off the public checksum database for all modules. Narrow it to your own, like example.com/acme.")
	}
	d.note("`go env GOENV` prints where this file is on your system; `go env -w LINE` sets one line.")
	d.note("To fall back on another proxy, add a comma and its URL to GOPROXY. Leave these modules out of GOPRIVATE, which bypasses every proxy.")
	if d.Publish {
		d.note("go does not publish; use: granary publish DIR --version V")
	}
	d.config.File = "~/.config/go/env"
}

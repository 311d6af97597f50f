package sample

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"path"
)

// Generic makes an archive of the generic format. extra is more of granary.toml.
func Generic(name, version, extra string) Package {
	files := Files{"granary.toml": fmt.Sprintf("name = %q\nversion = %q\n%s\n", name, version, extra), "README.md": "# " + name + "\n"}
	return Package{name, version, path.Base(name) + "-" + version + ".granary.tar.gz", tarGz("", files)}
}

// Gren makes a bundle with one module.
func Gren(name, version string) Package {
	var out bytes.Buffer
	packer := gzip.NewWriter(&out)
	fmt.Fprintf(packer, `{"outline":{"type":"package","platform":"common","name":%q,"summary":"A sample","license":"MIT","version":%q,`+
		`"exposed-modules":["Main"],"gren-version":"0.6.0 <= v < 0.7.0","dependencies":{}},"sources":{"Main":"module Main exposing (..)\n"}}`,
		name, version)
	must(0, packer.Close())
	return Package{name, version, path.Base(name) + "-" + version + ".pkg.gz", out.Bytes()}
}

// Crate makes a crate with an empty library.
func Crate(name, version string) Package {
	files := Files{
		"Cargo.toml": fmt.Sprintf("[package]\nname = %q\nversion = %q\nedition = \"2021\"\ndescription = \"A sample\"\n", name, version),
		"src/lib.rs": "\n",
	}
	return Package{name, version, name + "-" + version + ".crate", tarGz(name+"-"+version+"/", files)}
}

// Module makes the zip of a Go module that holds only its go.mod.
func Module(name, version string) Package {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	fmt.Fprintf(must(archive.Create(name+"@"+version+"/go.mod")), "module %s\n\ngo 1.21\n", name)
	must(0, archive.Close())
	return Package{name, version, version + ".zip", out.Bytes()}
}

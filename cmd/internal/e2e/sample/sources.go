package sample

import (
	"archive/zip"
	"bytes"
	"fmt"
	"maps"
	"slices"
)

// CrateOf makes a crate with a library. extra is more of Cargo.toml.
func CrateOf(name, version, extra, library string) Package {
	files := Files{
		"Cargo.toml": fmt.Sprintf("[package]\nname = %q\nversion = %q\nedition = \"2021\"\n%s\n", name, version, extra), "src/lib.rs": library,
	}
	return Package{name, version, name + "-" + version + ".crate", tarGz(name+"-"+version+"/", files)}
}

// ModuleOf makes the zip of a Go module from its files.
func ModuleOf(name, version string, files Files) Package {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, file := range slices.Sorted(maps.Keys(files)) {
		must(must(archive.Create(name + "@" + version + "/" + file)).Write([]byte(files[file])))
	}
	must(0, archive.Close())
	return Package{name, version, version + ".zip", out.Bytes()}
}

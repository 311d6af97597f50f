package conformance

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"testing"

	"golang.org/x/mod/sumdb/dirhash"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

// samples is all that the suite knows of one ecosystem.
type samples struct {
	name         string // with %s for a word; acme is an identity
	older, newer string // versions
	archive      func(name, version string) sample.Package
	upstreamPath string // what follows /INDEX/FORMAT/ in the URL that a cache is given
	// lockfiles has a writer for each kind that the format reads. It pins a package's bytes.
	lockfiles map[string]lockfileWriter
}

type lockfileWriter func(t *testing.T, p sample.Package) string

var samplesByFormat = map[string]samples{
	"gren": {name: "acme/%s", older: "1.0.0", newer: "1.1.0", archive: sample.Gren},
	"generic": {
		name: "acme/%s", older: "1.0.0", newer: "1.1.0",
		archive: func(name, version string) sample.Package { return sample.Generic(name, version, "") },
	},
	"npm": {
		name: "@acme/%s", older: "1.0.0", newer: "1.1.0",
		archive:   func(name, version string) sample.Package { return sample.Npm(name, version, nil) },
		lockfiles: map[string]lockfileWriter{"package-lock.json": packageLock},
	},
	"pypi": {
		name: "acme-%s", older: "1.0", newer: "1.1", upstreamPath: "simple/",
		archive:   func(name, version string) sample.Package { return sample.Wheel(name, version, nil) },
		lockfiles: map[string]lockfileWriter{"uv.lock": uvLock},
	},
	"cargo": {
		name: "acme-%s", older: "1.0.0", newer: "1.1.0", archive: sample.Crate,
		lockfiles: map[string]lockfileWriter{"Cargo.lock": cargoLock},
	},
	"go": {
		name: "example.com/acme/%s", older: "v1.0.0", newer: "v1.1.0", archive: sample.Module,
		lockfiles: map[string]lockfileWriter{"go.sum": goSum},
	},
}

func packageLock(_ *testing.T, p sample.Package) string {
	sum := sha512.Sum512(p.Data)
	return fmt.Sprintf(`{"lockfileVersion":3,"packages":{"node_modules/%s":{"version":%q,"integrity":"sha512-%s"}}}`,
		p.Name, p.Version, base64.StdEncoding.EncodeToString(sum[:]))
}

func uvLock(_ *testing.T, p sample.Package) string {
	return fmt.Sprintf(`version = 1
[[package]]
name = %q
version = %q
source = { registry = "https://example.com/simple" }
wheels = [{ url = "https://example.com/%s", hash = "sha256:%s" }]
`, p.Name, p.Version, p.FileName, index.Sum(p.Data))
}

func cargoLock(_ *testing.T, p sample.Package) string {
	return fmt.Sprintf("[[package]]\nname = %q\nversion = %q\nsource = \"sparse+https://example.com/\"\nchecksum = %q\n",
		p.Name, p.Version, index.Sum(p.Data))
}

func goSum(t *testing.T, p sample.Package) string {
	sum, err := dirhash.HashZip(p.Save(t), dirhash.Hash1)
	e2e.Must(t, err)
	return p.Name + " " + p.Version + " " + sum + "\n"
}

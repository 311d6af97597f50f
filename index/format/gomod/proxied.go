package gomod

import (
	"io"
	"strings"

	"golang.org/x/mod/module"
	"golang.org/x/mod/sumdb/dirhash"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// ReadProxied checks a V.mod or V.zip that another proxy served, and returns its hash as
// go.sum spells it. For a V.mod it also describes the release, less its files. It asks
// less than [Format.Read]: go uses modules that nobody could publish today.
func ReadProxied(name, version string, upload format.Upload) (release index.Release, sum string, err error) {
	id := module.Version{Path: name, Version: version}
	if strings.HasSuffix(upload.Name, extensions[index.Metadata]) {
		goMod, err := upload.ReadAll(format.Entry{Path: "go.mod", Size: upload.Size}, upload.Reader())
		if err != nil {
			return release, "", err
		}
		if _, err := parseGoMod(goMod); err != nil {
			return release, "", err
		}
		release, _ = describe(id, goMod) // a fork may declare the path that it replaces
		sum, err = dirhash.Hash1([]string{"go.mod"}, func(string) (io.ReadCloser, error) { return io.NopCloser(upload.Reader()), nil })
		return release, sum, err
	}
	archive, err := upload.OpenZip()
	if err != nil {
		return release, "", err
	}
	unpacked := uint64(0)
	for _, file := range archive.File {
		const goLimit = 500 << 20
		unpacked += min(file.UncompressedSize64, goLimit+1)
		if unpacked > goLimit || !strings.HasPrefix(file.Name, id.String()+"/") {
			return release, "", index.Errorf(index.Invalid, "the entry %.300q is outside %s, or past go's limit on size", file.Name, id)
		}
	}
	sum, err = hashZip(archive)
	return release, sum, err
}

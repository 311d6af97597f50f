package gomod

import (
	"archive/zip"
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"
	"golang.org/x/mod/sumdb/dirhash"
	modzip "golang.org/x/mod/zip"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Read implements [format.Format].
func (f Format) Read(upload format.Upload) (*format.Package, error) {
	archive, err := upload.OpenZip()
	if err != nil {
		return nil, err
	}
	id, err := f.checkEntries(upload, archive.File)
	if err != nil {
		return nil, err
	}
	var goMod []byte
	var summary synopsis
	err = f.Walk(upload, func(entry format.Entry, content io.Reader) (err error) {
		if entry.Path == "go.mod" {
			goMod, err = upload.ReadAll(entry, content)
		}
		summary.consider(entry.Path, content)
		return err
	})
	if err != nil {
		return nil, err
	}
	if goMod == nil {
		goMod = []byte("module " + modfile.AutoQuote(id.Path) + "\n") // what go assumes, and hashes
	} else if semver.Build(id.Version) != "" {
		return nil, index.Errorf(index.Invalid, "%s: %s is only for a module without go.mod; end the module's path in /%s instead",
			upload.Name, id.Version, semver.Major(id.Version))
	}
	release, err := describe(id, goMod)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	zipHash, err := hashZip(archive)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s is damaged (%w); build it again", upload.Name, err)
	}
	modHash, err := dirhash.Hash1([]string{"go.mod"}, func(string) (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(goMod)), nil })
	if err != nil {
		return nil, err
	}
	// Zips that go cannot tell apart are one release, however they were compressed.
	content, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(zipHash, "h1:"))
	if err != nil {
		return nil, err
	}
	release.Summary = summary.text
	release.Files = []index.File{{
		Name: id.Version + ".zip", Content: index.Digest(hex.EncodeToString(content)), Hashes: map[string]string{SumHash: zipHash},
	}}
	derived := format.Derived{Name: id.Version + ".mod", Role: index.Metadata, Data: goMod, Hashes: map[string]string{SumHash: modHash}}
	return &format.Package{Name: id.Path, Release: release, Derived: []format.Derived{derived}}, nil
}

func hashZip(archive *zip.Reader) (string, error) {
	files := make(map[string]*zip.File, len(archive.File))
	for _, file := range archive.File {
		files[file.Name] = file
	}
	return dirhash.Hash1(slices.Collect(maps.Keys(files)), func(name string) (io.ReadCloser, error) { return files[name].Open() })
}

// checkID refuses a version that does not suit the module's path.
func (f Format) checkID(id module.Version) error {
	if err := f.CheckName(id.Path); err != nil {
		return err
	}
	if err := f.CheckVersion(id.Version); err != nil {
		return err
	}
	_, suffix, _ := module.SplitPathVersion(id.Path)
	major := semver.Major(id.Version)
	if semver.Build(id.Version) != "" && (suffix != "" || major == "v0" || major == "v1") {
		return index.Errorf(index.Invalid,
			"%s cannot be +incompatible, which is for v2 and later of a path without a major version; remove that ending", id)
	}
	if err := module.Check(id.Path, id.Version); err != nil {
		return index.Errorf(index.Invalid,
			"%w; from v2 on, and only then, a module's path ends in its major version, like example.com/json/v2", err)
	}
	return nil
}

// checkEntries applies the rules by which go unpacks a module, and returns the
// module that the zip holds. x/mod/zip has them only for a file on disk.
func (f Format) checkEntries(upload format.Upload, files []*zip.File) (module.Version, error) {
	const rebuild = "publish the module's folder instead, with `granary publish DIR --version V`"
	var id module.Version
	ok := false
	if len(files) > 0 {
		id, _, ok = splitEntry(files[0].Name)
	}
	if !ok {
		return id, index.Errorf(index.Invalid, "%s is not a Go module zip, whose files are under MODULE@VERSION/; %s", upload.Name, rebuild)
	}
	if err := f.checkID(id); err != nil {
		return id, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	prefix := id.String() + "/"
	seen := spellings{}
	unpacked := uint64(0)
	for _, file := range files {
		name, inside := strings.CutPrefix(file.Name, prefix)
		problem := "is outside " + prefix
		if inside {
			problem = seen.entryProblem(name, file)
		}
		if problem != "" {
			return id, index.Errorf(index.Invalid, "%s: the entry %.300q %s; %s", upload.Name, file.Name, problem, rebuild)
		}
		unpacked += min(file.UncompressedSize64, modzip.MaxZipFile+1)
	}
	if upload.Size > modzip.MaxZipFile || unpacked > modzip.MaxZipFile {
		return id, index.Errorf(index.TooLarge,
			"%s is over go's limit of %d bytes, packed or unpacked; leave out large files", upload.Name, modzip.MaxZipFile)
	}
	return id, nil
}

// spellings maps each path so far, case folded, to its spelling. Folders end in '/'.
type spellings map[string]string

// entryProblem says why go would refuse or misread an entry, or "".
func (s spellings) entryProblem(name string, file *zip.File) string {
	const longest = 4096
	switch {
	case name == "" || strings.HasSuffix(name, "/") || file.Mode().IsDir():
		return "is a folder, which would change the module's hash"
	case !file.Mode().IsRegular():
		return "is a link or device"
	case len(name) > longest:
		return fmt.Sprintf("has a path of over %d bytes", longest)
	case name != "go.mod" && strings.EqualFold(path.Base(name), "go.mod"):
		return "belongs to another module, or is go.mod in the wrong case"
	case name == "go.mod" && file.UncompressedSize64 > modzip.MaxGoMod, name == "LICENSE" && file.UncompressedSize64 > modzip.MaxLICENSE:
		return "is over go's limit of 16 MiB"
	}
	if err := module.CheckFilePath(name); err != nil {
		return fmt.Sprintf("has a name that go refuses (%v)", err)
	}
	for spelled := name; spelled != ""; spelled, _ = path.Split(strings.TrimSuffix(spelled, "/")) {
		key := strings.Map(fold, strings.TrimSuffix(spelled, "/"))
		other, taken := s[key]
		if taken && (other != spelled || spelled == name) {
			return fmt.Sprintf("collides with %q on a disk that ignores case", other)
		}
		if taken {
			break
		}
		s[key] = spelled
	}
	return ""
}

// fold returns the least rune that is equal to r, ignoring case.
func fold(r rune) rune {
	least := r
	for next := unicode.SimpleFold(r); next != r; next = unicode.SimpleFold(next) {
		least = min(least, next)
	}
	return least
}

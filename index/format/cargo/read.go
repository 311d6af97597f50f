package cargo

import (
	"bytes"
	"io"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

var (
	newNamePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)
	// The protocol fixes the index file's name, so it cannot be escaped.
	deviceName         = regexp.MustCompile(`^(?i:con|prn|aux|nul|com[0-9]|lpt[0-9])$`)
	rustVersionPattern = regexp.MustCompile(`^` + number + `(\.` + number + `){0,2}$`)
)

// Read implements [format.Format]. The claims are the JSON of `cargo publish`.
func (f Format) Read(upload format.Upload) (*format.Package, error) {
	folder, source, err := findCargoToml(upload)
	if err != nil {
		return nil, err
	}
	crate, err := parseCargoToml(source)
	if err == nil {
		err = f.checkNew(crate)
	}
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	if want := crate.name + "-" + crate.version; folder != want {
		return nil, index.Errorf(index.Invalid,
			"%s: its files are under %.200q, but cargo looks for them under %q; build it with `cargo package`", upload.Name, folder, want)
	}
	if err := crate.placeDependencies(upload.Claims); err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	crate.fillEmpty()
	release := index.Release{
		Version:      crate.version,
		Summary:      strings.Join(strings.Fields(crate.description), " "),
		License:      crate.license,
		Dependencies: crate.dependencies(),
		Files:        []index.File{{Name: archiveName(crate.name, crate.version)}},
		Manifest:     marshal(crate.manifest),
	}
	if crate.RustVersion != "" {
		release.Compiler = ">=" + crate.RustVersion
	}
	return &format.Package{Name: crate.name, Private: crate.private, Release: release}, nil
}

// checkNew holds the rules for uploads, which are stricter than those for what a
// cache takes from an upstream.
func (f Format) checkNew(crate *cargoToml) error {
	switch {
	case !newNamePattern.MatchString(crate.name):
		return badName(crate.name)
	case deviceName.MatchString(crate.name):
		return index.Errorf(index.Invalid, "crate name %q is a device on Windows, where cargo could not store it; choose another", crate.name)
	case crate.RustVersion != "" && !rustVersionPattern.MatchString(crate.RustVersion):
		return index.Errorf(index.Invalid, `Cargo.toml: package.rust-version is %.200q; write it like "1.85"`, crate.RustVersion)
	}
	return f.CheckVersion(crate.version)
}

// findCargoToml returns an archive's top folder and its manifest. It refuses an
// archive that could unpack to a manifest other than that one.
func findCargoToml(upload format.Upload) (folder string, source []byte, err error) {
	found := false
	err = upload.WalkTarGz(func(entry format.Entry, content io.Reader) error {
		top, rest, nested := strings.Cut(entry.Path, "/")
		if folder == "" {
			folder = top
		}
		switch {
		case !nested || top != folder:
			return index.Errorf(index.Invalid,
				"%s: the entry %.200q is outside the one folder NAME-VERSION/; build it with `cargo package`", upload.Name, entry.Path)
		case !entry.Mode.IsRegular():
			return index.Errorf(index.Invalid,
				"%s: the entry %.200q is a link or device; build it with `cargo package`, which stores plain files", upload.Name, entry.Path)
		case !strings.EqualFold(rest, "Cargo.toml"):
			return nil
		}
		data, err := upload.ReadAll(entry, content)
		if err == nil && source != nil && !bytes.Equal(source, data) {
			err = index.Errorf(index.Invalid, "%s holds two different files called Cargo.toml; remove one and run `cargo package`", upload.Name)
		}
		source, found = data, found || rest == "Cargo.toml"
		return err
	})
	if err == nil && !found {
		err = index.Errorf(index.Invalid, "%s has no NAME-VERSION/Cargo.toml; build it with `cargo package`", upload.Name)
	}
	return folder, source, err
}

// Package format says what granary needs from an ecosystem, and holds what the
// ecosystems share. Each lives in a package below this one and is listed in
// package formats.
//
// Shared code never goes by a format's name. It asks for one of the optional interfaces:
//
//   - [Packer]: granary builds its archives
//   - [Protocol], with [Configurer], [Lister] and [Hosted]: its own clients read static files
//   - [Toolchain]: `granary setup` configures its tools, and pages show their commands
//   - [LockfileReader]: `granary check` reads its lockfiles
//   - [Describer], [MetadataReadme] and [ArchiveClassifier]: pages and help texts
//
// Everything here is a pure function of its arguments: no clock, key or network.
package format

import (
	"io"
	"io/fs"

	"github.com/granary/granary/index"
)

// Format is one ecosystem.
type Format interface {
	index.Rules
	// Satisfies reports whether version lies in a range in the ecosystem's own syntax.
	Satisfies(version, versionRange string) (bool, error)
	// Accepts reports whether a file's name looks like one of this format's archives.
	Accepts(fileName string) bool
	// Read checks an archive and describes the release in it. Refusals are
	// [index.Error] values that name the file, the field and the fix. Callers use [Inspect].
	Read(upload Upload) (*Package, error)
	// Walk visits the files in an archive, by paths without the archive's top folder.
	Walk(upload Upload, visit Visitor) error
}

// Upload is an archive to be read.
type Upload struct {
	Name    string // the file's name as sent; an archive's own word counts for more
	Content io.ReaderAt
	Size    int64
	SHA256  index.Digest
	Limits  Limits
	// Claims is what a native client sent beside the archive, in the ecosystem's
	// own form. It may fill gaps, and never overrides the archive.
	Claims []byte
}

// Reader reads the upload from its start.
func (u Upload) Reader() *io.SectionReader { return io.NewSectionReader(u.Content, 0, u.Size) }

// Package is what an archive turned out to hold.
type Package struct {
	Name    string
	Private bool // the manifest asks not to be public
	// Release has one file, the archive, under its canonical name. [Inspect] fills
	// in its size and digest, and appends the derived files.
	Release  index.Release
	Derived  []Derived
	Warnings []string
}

// Derived is a small file that is stored beside an archive.
type Derived struct {
	Name string
	Role index.Role
	Data []byte
	// Hashes becomes [index.File.Hashes].
	Hashes map[string]string
}

// mostDependencies bounds the look-ups and catalog rows that one release costs an index's writer.
const mostDependencies = 20_000

// Inspect reads an upload and completes the list of its files.
func Inspect(f Format, upload Upload) (*Package, error) {
	upload.Limits = upload.Limits.orDefault()
	if upload.Size > upload.Limits.Upload {
		return nil, index.Errorf(index.TooLarge,
			"%s has %d bytes, over the limit of %d; leave out large files", upload.Name, upload.Size, upload.Limits.Upload)
	}
	pkg, err := f.Read(upload)
	if err != nil {
		return nil, err
	}
	archive := &pkg.Release.Files[0]
	if count := len(pkg.Release.Dependencies) + len(archive.Dependencies); count > mostDependencies {
		return nil, index.Errorf(index.TooLarge,
			"%s has %d dependencies, over the limit of %d; split the package", upload.Name, count, mostDependencies)
	}
	archive.Size, archive.SHA256 = upload.Size, upload.SHA256
	for _, d := range pkg.Derived {
		pkg.Release.Files = append(pkg.Release.Files, d.file())
	}
	return pkg, nil
}

func (d Derived) file() index.File {
	return index.File{Name: d.Name, Role: d.Role, Size: int64(len(d.Data)), SHA256: index.Sum(d.Data), Hashes: d.Hashes}
}

// AddReadme adds a README to an inspected package whose archive cannot hold one.
func (p *Package) AddReadme(text []byte) {
	readme := Derived{Name: "README.md", Role: index.Readme, Data: text}
	p.Derived = append(p.Derived, readme)
	p.Release.Files = append(p.Release.Files, readme.file())
}

// Packer is a format whose archive granary can build from a project folder.
type Packer interface {
	// Manifest names the file that marks a project of this format.
	Manifest() string
	// Pack writes the archive; the same sources give the same bytes. version is
	// from --version or a git tag, or empty. Where the manifest has its own, a
	// different one is refused.
	Pack(project fs.FS, version string, archive io.Writer) (Packed, error)
}

// Packed describes the archive that a [Packer] wrote.
type Packed struct {
	FileName string
	Readme   string // a path in the project, to attach if the archive cannot hold it
}

// Protocol is a format whose own clients read static files. All paths are
// relative to /INDEX/FORMAT/.
type Protocol interface {
	// Artifacts returns the files of one release that is not revoked. They depend
	// only on the record's name and the release's files, of which some may be absent
	// in a cache of an upstream.
	Artifacts(record *index.Record, release *index.Release) []File
	// Documents returns the files that describe a package. The record has a release
	// that is not revoked. Adding a release never takes a path away.
	Documents(record *index.Record, site Site) ([]File, error)
	// Route says what a path holds, whether or not it exists. It takes the path of
	// a file, or of a request that leaves out a final "/index.html" or "index.html".
	Route(path string) Route
}

// Configurer is a [Protocol] with files that exist before any package does.
type Configurer interface {
	Configuration(site Site) []File
}

// Lister is a [Protocol] with files that list every package. They may trail a commit.
type Lister interface {
	// Listing takes the sorted names of the packages that have documents.
	Listing(names []string) []File
}

// Site is where an index's tree is served.
type Site struct {
	URL     string // of the index, without a final slash: https://example.com/main
	Private bool
}

// File is a static file, given by its bytes or by the blob that holds them.
type File struct {
	Path string
	Data []byte
	Blob index.Digest
}

// Route describes a path of a [Protocol].
type Route struct {
	Package     string // the name that the path is about, if any, in any spelling
	Artifact    bool   // it belongs to one release and never changes
	Listing     bool   // it comes from a [Lister]
	ContentType string // empty for a path that the protocol does not have
}

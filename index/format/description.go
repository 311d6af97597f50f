package format

// Describer is a format that says how pages, help texts and messages speak of it.
type Describer interface {
	Describe() Description
}

// Description is an ecosystem in words. Any field may be empty.
type Description struct {
	Label    string // its name for people
	Colour   string // of its badge, in CSS
	Archives []ArchiveType
	// Publishable names what can be published with no preparation, as in "a crate".
	Publishable string
	// Manifest marks a project that granary cannot pack, and BuildCommand makes its archive.
	Manifest, BuildCommand string
	// Unversioned names a project whose manifest holds no version, as in "a Go module".
	Unversioned string
	// Requires names what [index.File.Requires] gives versions of.
	Requires string
	Examples Examples
}

// ArchiveType is a kind of file that a format accepts.
type ArchiveType struct {
	Name    string // for people
	Suffix  string
	Gzipped bool
}

// Examples are what help texts and messages show.
type Examples struct {
	Name     string // of a package of one's own
	Pattern  string // of such names
	Upstream string // the name of a package in the public registry
	Rule     string // for an allow or deny list: a name and a range
	Files    string // a pattern of built files, for a shell
	FileHost string // a host, if upstreams tend to keep their files on another than their own
}

// Describe returns what a format says of itself. The label is never empty.
func Describe(f Format) Description {
	var description Description
	if describer, ok := f.(Describer); ok {
		description = describer.Describe()
	}
	if description.Label == "" {
		description.Label = f.Name()
	}
	return description
}

// MetadataReadme is a format whose README is part of its metadata, and no file of its own.
type MetadataReadme interface {
	// IsMetadata reports whether a path that [Format.Walk] visits holds the same as a
	// file with the role [index.Metadata].
	IsMetadata(path string) bool
	// Readme returns the text in such a file, and its syntax as an extension such as ".md".
	Readme(metadata []byte) (text []byte, extension string)
}

// ArchiveClassifier is a format whose releases have archives of several kinds.
type ArchiveClassifier interface {
	// ClassifyArchive returns a word for an archive's kind, and whether it is for every platform.
	ClassifyArchive(fileName string) (kind string, portable bool)
}

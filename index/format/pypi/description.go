package pypi

import (
	"path"
	"strings"

	"github.com/granary/granary/index/format"
)

// Describe implements [format.Describer].
func (Format) Describe() format.Description {
	return format.Description{
		Label:        "Python",
		Colour:       "var(--blue)",
		Archives:     []format.ArchiveType{{Name: "wheel", Suffix: wheelSuffix}, {Name: "sdist", Suffix: tarSuffix, Gzipped: true}},
		Publishable:  "a wheel",
		Manifest:     "pyproject.toml",
		BuildCommand: "python -m build",
		Requires:     "Python",
		Examples:     format.Examples{Name: "acme-json", Files: "dist/*.whl", FileHost: "files.example.com"},
	}
}

// IsMetadata implements [format.MetadataReadme].
func (Format) IsMetadata(file string) bool {
	inWheel, _ := path.Match("*.dist-info/METADATA", file) // the pattern is well-formed
	return inWheel || file == "PKG-INFO"
}

var readmeExtensions = map[string]string{"text/markdown": ".md", "text/x-rst": ".rst"}

// Readme implements [format.MetadataReadme].
func (Format) Readme(metadataFile []byte) (text []byte, extension string) {
	description, contentType := Description(metadataFile)
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	return []byte(description), readmeExtensions[strings.TrimSpace(mediaType)]
}

// ClassifyArchive implements [format.ArchiveClassifier].
func (Format) ClassifyArchive(fileName string) (kind string, portable bool) {
	if strings.HasSuffix(fileName, wheelSuffix) {
		return "wheel", strings.HasSuffix(fileName, "-any"+wheelSuffix)
	}
	return "sdist", true
}

package generic

import (
	"crypto/sha256"
	"encoding/hex"
	"io"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
)

// Read implements [format.Format].
func (f Format) Read(upload format.Upload) (*format.Package, error) {
	var data []byte
	err := f.Walk(upload, func(entry format.Entry, content io.Reader) (err error) {
		if entry.Path == manifest.GenericFile {
			data, err = upload.ReadAll(entry, content)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if data == nil {
		return nil, index.Errorf(index.Invalid,
			"%s has no %s at its top; publish the project's folder instead", upload.Name, manifest.GenericFile)
	}
	pkg, err := f.describe(upload.Name+": "+manifest.GenericFile, data)
	if err != nil {
		return nil, err
	}
	return pkg, upload.Gunzip(func(stream io.Reader) error {
		hash := sha256.New()
		_, err := io.Copy(hash, stream)
		pkg.Release.Files[0].Content = index.Digest(hex.EncodeToString(hash.Sum(nil)))
		return err
	})
}

// Walk implements [format.Format]. It refuses whatever could not be unpacked
// safely on every system, so that visit sees only regular files with plain paths.
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	paths := pathSet{}
	return upload.WalkTarGz(func(entry format.Entry, content io.Reader) error {
		if err := paths.add(entry); err != nil {
			return index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
		}
		return visit(entry, content)
	})
}

// pathSet tells, by lower-case path, the files (true) and folders of an archive.
type pathSet map[string]bool

func (s pathSet) add(entry format.Entry) error {
	const longestElement = 255
	refuse := func(problem string) error { return index.Errorf(index.Invalid, "%.300q %s", entry.Path, problem) }
	if !entry.Mode.IsRegular() {
		return refuse("is a link or a device; replace it with a copy, or list it in .gitignore")
	}
	folded := strings.ToLower(entry.Path)
	for element := range strings.SplitSeq(folded, "/") {
		switch trimmed := strings.TrimRight(element, ". "); {
		case trimmed == ".git" || trimmed == "git~1":
			return refuse("would be part of a git repository; leave it out")
		case trimmed == "" || len(element) > longestElement || !utf8.ValidString(entry.Path) ||
			strings.ContainsAny(element, `\:`) || strings.ContainsFunc(element, unicode.IsControl):
			return refuse("is not a file name on every system; rename it, or list it in .gitignore")
		}
	}
	const clash = "clashes with another path, at least on disks that ignore case; rename one of them"
	if _, taken := s[folded]; taken {
		return refuse(clash)
	}
	s[folded] = true
	for folder := path.Dir(folded); folder != "."; folder = path.Dir(folder) {
		if s[folder] {
			return refuse(clash)
		}
		s[folder] = false
	}
	return nil
}

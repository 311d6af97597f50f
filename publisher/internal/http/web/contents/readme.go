package contents

import (
	"bytes"
	"context"
	"html/template"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/internal/lru"
)

const maxReadme = 256 << 10

// Readme is a release's README, safe to put in a page.
type Readme struct {
	HTML template.HTML // empty if there is none
	Note string        // why it is cut short or missing
}

var readmes = lru.New[string, *Readme](16 << 20)

// ReadReadme finds and renders the README of a release.
func ReadReadme(ctx context.Context, f format.Format, open Opener, release *index.Release) (*Readme, error) {
	file := release.FileFor(index.Readme)
	if _, inMetadata := f.(format.MetadataReadme); file == nil && inMetadata {
		file = release.FileFor(index.Metadata)
	}
	if file == nil {
		file = release.FileFor(index.Archive)
	}
	if file == nil || release.State == index.Revoked {
		return &Readme{}, nil
	}
	key := f.Name() + " " + string(file.Role) + " " + string(file.SHA256)
	if kept := readmes.Get(key); kept != nil {
		return kept, nil
	}
	source, err := findReadme(ctx, f, open, *file)
	readme := new(Readme)
	if err == nil {
		err = work(ctx, func() error {
			// Those who waited for the same one need not render it again.
			readme = readmes.Get(key)
			if readme == nil {
				readme = source.render()
			}
			return nil
		})
	}
	if excuse := Excuse(err); excuse != "" {
		readme.Note = "The README cannot be shown: " + excuse + "."
	} else if err != nil {
		return nil, err
	}
	if lasting := err == nil || index.CodeOf(err) == index.TooLarge; lasting && file.SHA256 != "" {
		readmes.Put(key, readme, len(readme.HTML))
	}
	return readme, nil
}

type readmeSource struct {
	data   []byte
	syntax string // as the extension of a file
}

// newSource reads a README, or with a format's reader the metadata that holds one.
func newSource(content io.Reader, name string, inMetadata format.MetadataReadme) (readmeSource, error) {
	const headers = 256 << 10 // a licence's whole text may come first
	data, err := io.ReadAll(io.LimitReader(content, maxReadme+headers))
	if inMetadata != nil {
		readme, extension := inMetadata.Readme(data)
		return readmeSource{readme, extension}, err
	}
	return readmeSource{data, strings.ToLower(path.Ext(name))}, err
}

// readmeNames are in order of preference.
var readmeNames = []string{"readme.md", "readme.markdown", "readme.rst", "readme.txt", "readme"}

func findReadme(ctx context.Context, f format.Format, open Opener, file index.File) (source readmeSource, err error) {
	inMetadata, _ := f.(format.MetadataReadme)
	if file.Role != index.Archive {
		content, err := open(ctx, file)
		if err != nil {
			return source, err
		}
		defer content.Close()
		if file.Role == index.Metadata {
			return newSource(content, file.Name, inMetadata)
		}
		return newSource(content, file.Name, nil)
	}
	best := len(readmeNames)
	err = Walk(ctx, f, open, file, func(entry format.Entry, content io.Reader) (err error) {
		rank := slices.Index(readmeNames, strings.ToLower(entry.Path))
		if inMetadata != nil {
			if !inMetadata.IsMetadata(entry.Path) {
				return nil
			}
			rank = 0
		}
		if rank < 0 || rank >= best || !entry.Mode.IsRegular() {
			return nil
		}
		best = rank
		source, err = newSource(content, entry.Path, inMetadata)
		if err == nil && rank == 0 {
			return fs.SkipAll
		}
		return err
	})
	return source, err
}

func (s readmeSource) render() *Readme {
	readme := new(Readme)
	data, err := text.Decode("README", s.data)
	if err != nil { // a legacy code page is still mostly readable
		data = bytes.ToValidUTF8(s.data, []byte("\ufffd"))
		readme.Note = "The README is not UTF-8 text, so some characters are missing."
	}
	if len(data) > maxReadme {
		data = bytes.ToValidUTF8(data[:maxReadme], nil)
		readme.Note = "Only the first 256 KiB of the README are shown."
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return readme
	}
	switch s.syntax {
	case ".md", ".markdown":
		readme.HTML, err = renderMarkdown(data)
	case ".rst":
		readme.HTML, err = renderMarkdown([]byte(fromRestructured(string(data))))
	}
	if readme.HTML != "" && err == nil {
		return readme
	}
	readme.HTML = template.HTML(`<pre class="plain">` + template.HTMLEscapeString(string(data)) + `</pre>`)
	return readme
}

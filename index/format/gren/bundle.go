package gren

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/text"
)

// maxBundleBytes bounds the JSON of a bundle, which is read into memory whole.
const maxBundleBytes = 32 << 20

type bundle struct {
	outline *outline
	source  []byte // of the outline
	sources map[string]string
	content index.Digest
}

func bundleTooLarge(name string) error {
	return index.Errorf(index.TooLarge, "%s unpacks to more than the limit of %d bytes for a bundle; split the package", name, maxBundleBytes)
}

func readBundle(upload format.Upload) (*bundle, error) {
	var data []byte
	err := upload.Gunzip(func(stream io.Reader) (err error) {
		data, err = io.ReadAll(io.LimitReader(stream, maxBundleBytes+1))
		return err
	})
	if err != nil {
		return nil, err
	}
	if len(data) > maxBundleBytes {
		return nil, bundleTooLarge(upload.Name)
	}
	if err := text.CheckJSONValues(upload.Name, data); err != nil {
		return nil, err
	}
	b := &bundle{content: index.Sum(data)}
	var parts map[string]json.RawMessage
	malformed := json.Unmarshal(data, &parts)
	if malformed == nil {
		malformed = json.Unmarshal(parts["sources"], &b.sources)
	}
	if malformed != nil || !utf8.Valid(data) || parts["outline"] == nil || b.sources == nil {
		return nil, index.Errorf(index.Invalid,
			`%s is not a Gren bundle, which is UTF-8 JSON with "outline" and "sources"; publish the project's folder instead`, upload.Name)
	}
	if limit := upload.Limits.Files; limit > 0 && len(b.sources) > limit {
		return nil, index.Errorf(index.TooLarge, "%s holds more than the limit of %d modules; split the package", upload.Name, limit)
	}
	b.source = parts["outline"]
	b.outline, err = parseOutline(upload.Name+": "+manifest.GrenFile, b.source)
	if err != nil {
		return nil, err
	}
	return b, b.outline.checkSources(b.sources)
}

// Read implements [format.Format].
func (Format) Read(upload format.Upload) (*format.Package, error) {
	b, err := readBundle(upload)
	if err != nil {
		return nil, err
	}
	o := b.outline
	o.release.Files = []index.File{{Name: BundleName(o.name, o.release.Version), Content: b.content}}
	return &format.Package{Name: o.name, Private: o.private, Release: o.release}, nil
}

// Walk implements [format.Format]. It shows a bundle as the project it was made from.
func (Format) Walk(upload format.Upload, visit format.Visitor) error {
	b, err := readBundle(upload)
	if err != nil {
		return err
	}
	show := func(path string, content []byte) error {
		return visit(format.Entry{Path: path, Size: int64(len(content)), Mode: 0o644}, bytes.NewReader(content))
	}
	var indented bytes.Buffer
	err = json.Indent(&indented, b.source, "", "    ")
	if err == nil {
		err = show(manifest.GrenFile, append(indented.Bytes(), '\n'))
	}
	for _, module := range slices.Sorted(maps.Keys(b.sources)) {
		if err == nil {
			err = show(sourcePath(module), []byte(b.sources[module]))
		}
	}
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	return err
}

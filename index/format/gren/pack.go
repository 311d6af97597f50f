package gren

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/sources"
	"github.com/granary/granary/index/text"
)

// compilerOrder is the order in which the compiler writes an outline. Keeping it
// makes a packed folder the same release as the compiler's own bundle of it.
var compilerOrder = []string{"type", "platform", "name", "summary", "license", "version", "exposed-modules", "gren-version", "dependencies"}

// Manifest implements [format.Packer].
func (Format) Manifest() string { return manifest.GrenFile }

// Pack implements [format.Packer].
func (Format) Pack(project fs.FS, version string, archive io.Writer) (format.Packed, error) {
	data, err := fs.ReadFile(project, manifest.GrenFile)
	if err != nil {
		return format.Packed{}, err
	}
	o, err := parseOutline(manifest.GrenFile, data)
	if err != nil {
		return format.Packed{}, err
	}
	modules, err := readSources(project)
	if err != nil {
		return format.Packed{}, err
	}
	if err := manifest.CheckTag(o.File, o.release.Version, version); err != nil {
		return format.Packed{}, err
	}
	if err := o.checkSources(modules); err != nil {
		return format.Packed{}, err
	}
	encoded, err := encodeBundle(o, modules)
	if err != nil {
		return format.Packed{}, err
	}
	packed := format.Packed{FileName: BundleName(o.name, o.release.Version), Readme: findReadme(project)}
	return packed, sources.Compress(archive, func(stream io.Writer) error {
		_, err := stream.Write(encoded)
		return err
	})
}

func readSources(project fs.FS) (map[string]string, error) {
	sources := map[string]string{}
	left := int64(maxBundleBytes)
	err := fs.WalkDir(project, "src", func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			if file == "src" && errors.Is(err, fs.ErrNotExist) {
				return nil // the check of exposed modules says what is missing
			}
			return err
		}
		if strings.HasPrefix(entry.Name(), ".") { // editors' and Finder's droppings
			if entry.IsDir() {
				return fs.SkipDir
			}
			return nil
		}
		extension := path.Ext(file)
		if entry.IsDir() || extension != ".gren" && (extension != ".js" || path.Dir(file) != "src/Gren/Kernel") {
			return nil
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		if !info.Mode().IsRegular() {
			return index.Errorf(index.Invalid, "%s is a link, which the compiler does not follow; replace it with a copy", file)
		}
		left -= info.Size()
		if left < 0 {
			return bundleTooLarge("src")
		}
		data, err := fs.ReadFile(project, file)
		if err == nil {
			data, err = text.Decode(file, data)
		}
		sources[strings.ReplaceAll(strings.TrimSuffix(file[len("src/"):], extension), "/", ".")] = string(data)
		return err
	})
	return sources, err
}

func encodeBundle(o *outline, sources map[string]string) ([]byte, error) {
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(o.Fields)), func(field string) bool { return slices.Contains(compilerOrder, field) })
	var members [][]byte
	for _, field := range slices.Concat(compilerOrder, others) {
		if !o.Has(field) {
			continue
		}
		// Decoding sorts the keys and settles the escapes, whatever the field holds.
		var value any
		decoder := json.NewDecoder(bytes.NewReader(o.Fields[field]))
		decoder.UseNumber()
		if err := decoder.Decode(&value); err != nil {
			return nil, err
		}
		member, err := manifest.Compact(map[string]any{field: value})
		if err != nil {
			return nil, err
		}
		members = append(members, member[1:len(member)-1])
	}
	modules, err := manifest.Compact(sources)
	return slices.Concat([]byte(`{"outline":{`), bytes.Join(members, []byte(",")), []byte(`},"sources":`), modules, []byte("}")), err
}

func findReadme(project fs.FS) string {
	entries, _ := fs.ReadDir(project, ".") // a README is optional
	for _, entry := range entries {
		if strings.EqualFold(entry.Name(), "README.md") && entry.Type().IsRegular() {
			return entry.Name()
		}
	}
	return ""
}

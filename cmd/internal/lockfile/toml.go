package lockfile

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

// decodeTOML refuses the keys that it reads if they come in another case: the
// decoder would take "Checksum" for "checksum", where the tool does not.
func decodeTOML[T any](name string, data []byte, into *T) error {
	if err := text.CheckTOMLNesting(name, data); err != nil {
		return err
	}
	meta, err := toml.Decode(string(data), into)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return index.Errorf(index.Invalid, "%s, line %d: %s; %s", name, syntax.Position.Line, syntax.Message, writeAgain)
	}
	if err != nil {
		return index.Errorf(index.Invalid, "%s: %s; %s", name, strings.TrimPrefix(err.Error(), "toml: "), writeAgain)
	}
	read := []string{"package", "metadata", "name", "version", "source", "checksum", "registry", "git", "sdist", "wheels", "url", "path", "filename", "hash"}
	for _, key := range meta.Keys() {
		last := key[len(key)-1]
		if slices.ContainsFunc(read, func(known string) bool { return known != last && strings.EqualFold(known, last) }) {
			return index.Errorf(index.Invalid, "%s: the key %q is not in lower case; %s", name, key.String(), writeAgain)
		}
	}
	return nil
}

func parseCargo(name string, data []byte) ([]Pin, error) {
	var file struct {
		Package  []struct{ Name, Version, Source, Checksum string }
		Metadata map[string]string // the checksums, in the first version of the format
	}
	if err := decodeTOML(name, data, &file); err != nil {
		return nil, err
	}
	if len(file.Package) == 0 {
		return nil, index.Errorf(index.Invalid, "%s has no [[package]]; %s", name, writeAgain)
	}
	var pins []Pin
	for _, p := range file.Package {
		if p.Source == "" {
			continue
		}
		pin := Pin{Name: p.Name, Version: p.Version, Source: p.Source}
		for _, sum := range []string{p.Checksum, file.Metadata[fmt.Sprintf("checksum %s %s (%s)", p.Name, p.Version, p.Source)]} {
			if sum != "" && sum != "<none>" && !strings.HasPrefix(p.Source, "git+") {
				pin.Digests = append(pin.Digests, Digest{Algorithm: "sha256", Value: strings.ToLower(sum)})
			}
		}
		pins = append(pins, pin)
	}
	return pins, nil
}

type uvFile struct{ URL, Path, Filename, Hash string }

func parseUV(name string, data []byte) ([]Pin, error) {
	var file struct {
		Version int
		Package []struct {
			Name, Version string
			Source        struct{ Registry, Git, URL string }
			Sdist         *uvFile
			Wheels        []uvFile
		}
	}
	if err := decodeTOML(name, data, &file); err != nil {
		return nil, err
	}
	if file.Version != 1 {
		return nil, index.Errorf(index.Invalid, "%s does not say `version = 1`, which is the version that granary reads", name)
	}
	var pins []Pin
	for _, p := range file.Package {
		pin := Pin{Name: p.Name, Version: p.Version, Source: cmp.Or(p.Source.Registry, p.Source.URL, p.Source.Git)}
		if pin.Source == "" {
			continue
		}
		if p.Sdist != nil {
			p.Wheels = append(p.Wheels, *p.Sdist)
		}
		for _, f := range p.Wheels {
			location := cmp.Or(f.URL, f.Path, f.Filename, pin.Source)
			if parsed, err := url.Parse(location); err == nil {
				location = parsed.Path
			}
			algorithm, value, _ := strings.Cut(strings.ToLower(f.Hash), ":")
			pin.Digests = append(pin.Digests, Digest{File: path.Base(location), Algorithm: algorithm, Value: value})
		}
		pins = append(pins, pin)
	}
	return pins, nil
}

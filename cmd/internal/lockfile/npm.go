package lockfile

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/granary/granary/index"
)

// object is a JSON object. A struct would also take "Integrity" for "integrity",
// and so check a digest that npm does not use.
type object map[string]json.RawMessage

// npmReader keeps the first value that had the wrong type.
type npmReader struct {
	file string
	pins []Pin
	err  error
}

func member[T any](r *npmReader, from object, key string) (value T) {
	if raw, present := from[key]; present && json.Unmarshal(raw, &value) != nil && r.err == nil {
		r.err = index.Errorf(index.Invalid, "%s: %q has the unexpected value %.60s; %s", r.file, key, string(raw), writeAgain)
	}
	return value
}

func parseNPM(name string, data []byte) ([]Pin, error) {
	var root object
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, &root)); ok {
		return nil, index.Errorf(index.Invalid, "%s, line %d: %w; %s", name, lineAt(data, int(syntax.Offset)), syntax, writeAgain)
	}
	r := &npmReader{file: name}
	if version := member[float64](r, root, "lockfileVersion"); version < 1 || version > 3 {
		return nil, index.Errorf(index.Invalid, "%s has no lockfileVersion from 1 to 3, which are those that granary reads", name)
	}
	// Version 2 has both forms, for newer and older npm.
	packages := member[map[string]object](r, root, "packages")
	for _, location := range slices.Sorted(maps.Keys(packages)) {
		const folder = "/node_modules/"
		entry, location := packages[location], "/"+location
		at := strings.LastIndex(location, folder)
		if at >= 0 && !member[bool](r, entry, "link") && !member[bool](r, entry, "inBundle") {
			r.add(cmp.Or(member[string](r, entry, "name"), location[at+len(folder):]), member[string](r, entry, "version"), entry)
		}
	}
	r.addTree(root, 0)
	return r.pins, r.err
}

// addTree reads the nested form of lockfileVersion 1.
func (r *npmReader) addTree(parent object, depth int) {
	const deepest = 100
	if depth > deepest {
		r.err = index.Errorf(index.Invalid, "%s nests dependencies more than %d deep; %s", r.file, deepest, writeAgain)
		return
	}
	dependencies := member[map[string]object](r, parent, "dependencies")
	for _, name := range slices.Sorted(maps.Keys(dependencies)) {
		entry := dependencies[name]
		version := member[string](r, entry, "version")
		if alias, aliased := strings.CutPrefix(version, "npm:"); aliased && strings.LastIndex(alias, "@") > 0 {
			at := strings.LastIndex(alias, "@")
			name, version = alias[:at], alias[at+1:]
		}
		if !member[bool](r, entry, "bundled") && !strings.HasPrefix(version, "file:") {
			r.add(name, version, entry)
		}
		r.addTree(entry, depth+1)
	}
}

func (r *npmReader) add(name, version string, entry object) {
	pin := Pin{Name: name, Version: version}
	// Old versions of npm wrote "resolved": false.
	if _ = json.Unmarshal(entry["resolved"], &pin.Source); strings.HasPrefix(pin.Source, "file:") {
		return
	}
	if strings.Contains(version, ":") { // the nested form's way to give a URL
		pin.Version, pin.Source = "", version
	}
	if !strings.HasPrefix(pin.Source, "git") { // npm does not check a repository's integrity
		for hash := range strings.FieldsSeq(member[string](r, entry, "integrity")) {
			hash, _, _ = strings.Cut(hash, "?") // options
			algorithm, encoded, _ := strings.Cut(hash, "-")
			sum, err := base64.StdEncoding.DecodeString(encoded)
			if err != nil {
				sum = []byte(encoded) // matches nothing
			}
			pin.Digests = append(pin.Digests, Digest{Algorithm: algorithm, Value: hex.EncodeToString(sum)})
		}
	}
	r.pins = append(r.pins, pin)
}

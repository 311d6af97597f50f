package npm

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/lockfiles"
)

var lockfileMark = regexp.MustCompile(`"lockfileVersion"\s*:`)

// Lockfiles implements [format.LockfileReader].
func (Format) Lockfiles() []format.Lockfile {
	return []format.Lockfile{{Name: "package-lock.json", Mark: lockfileMark, Parse: parseLockfile}}
}

// lockObject is a JSON object. A struct would also take "Integrity" for "integrity",
// and so check a digest that npm does not use.
type lockObject map[string]json.RawMessage

// lockReader keeps the first value that had the wrong type.
type lockReader struct {
	file string
	pins []format.Pin
	err  error
}

func member[T any](r *lockReader, from lockObject, key string) (value T) {
	raw, present := from[key]
	if !present {
		return value
	}
	err := json.Unmarshal(raw, &value)
	if err != nil && r.err == nil {
		r.err = index.Errorf(index.Invalid, "%s: %q has the unexpected value %.60s; %s", r.file, key, string(raw), lockfiles.WriteAgain)
	}
	return value
}

func parseLockfile(name string, data []byte) ([]format.Pin, error) {
	var root lockObject
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, &root)); ok {
		line := 1 + bytes.Count(data[:min(int(syntax.Offset), len(data))], []byte("\n"))
		return nil, index.Errorf(index.Invalid, "%s, line %d: %w; %s", name, line, syntax, lockfiles.WriteAgain)
	}
	r := &lockReader{file: name}
	if version := member[float64](r, root, "lockfileVersion"); version < 1 || version > 3 {
		return nil, index.Errorf(index.Invalid, "%s has no lockfileVersion from 1 to 3, which are those that granary reads", name)
	}
	// Version 2 has both forms, for newer and older npm.
	packages := member[map[string]lockObject](r, root, "packages")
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
func (r *lockReader) addTree(parent lockObject, depth int) {
	const deepest = 100
	if depth > deepest {
		r.err = index.Errorf(index.Invalid, "%s nests dependencies more than %d deep; %s", r.file, deepest, lockfiles.WriteAgain)
		return
	}
	dependencies := member[map[string]lockObject](r, parent, "dependencies")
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

func (r *lockReader) add(name, version string, entry lockObject) {
	pin := format.Pin{Name: name, Version: version}
	// Old versions of npm wrote "resolved": false.
	_ = json.Unmarshal(entry["resolved"], &pin.Source)
	if strings.HasPrefix(pin.Source, "file:") {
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
			pin.Digests = append(pin.Digests, format.PinnedDigest{Algorithm: algorithm, Value: hex.EncodeToString(sum)})
		}
	}
	r.pins = append(r.pins, pin)
}

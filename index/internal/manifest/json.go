// Package manifest decodes gren.json and granary.toml, for the formats that
// publish them and for the client that installs from them.
package manifest

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// The names of the manifests.
const (
	GrenFile    = "gren.json"
	GenericFile = "granary.toml"
)

// MaxBytes bounds a manifest, which git keeps for ever.
const MaxBytes = 1 << 20

// Object is a JSON object. Unlike a struct it tells "name" from "Name", as compilers do.
type Object struct {
	File   string // where it came from, for messages
	Fields map[string]json.RawMessage
}

// ParseObject reads a JSON file as an editor saved it.
func ParseObject(file string, data []byte) (Object, error) {
	object := Object{File: file}
	if err := checkSize(file, data); err != nil {
		return object, err
	}
	data, err := text.Decode(file, data)
	if err != nil {
		return object, err
	}
	err = json.Unmarshal(data, &object.Fields)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		at := max(0, int(syntax.Offset)-1)
		line := 1 + bytes.Count(data[:at], []byte("\n"))
		return object, index.Errorf(index.Invalid, "%s, line %d: %s", file, line, syntaxAdvice(data, at, syntax))
	}
	if err != nil || object.Fields == nil {
		return object, index.Errorf(index.Invalid, "%s must hold one JSON object, in braces", file)
	}
	return object, nil
}

func checkSize(file string, data []byte) error {
	if len(data) > MaxBytes {
		return index.Errorf(index.TooLarge, "%s has %d bytes, over the limit of %d; shorten it", file, len(data), MaxBytes)
	}
	return nil
}

func syntaxAdvice(data []byte, at int, syntax error) string {
	before := bytes.TrimSpace(data[:at])
	rest := string(data[at:min(at+3, len(data))])
	starts := func(characters string) bool { return strings.IndexAny(rest, characters) == 0 }
	switch {
	case len(bytes.TrimSpace(data)) == 0:
		return "the file is empty"
	case strings.HasPrefix(syntax.Error(), "unexpected end"):
		return "the file is cut off; close its quotes and brackets"
	case starts("/#"):
		return "JSON has no comments; remove this one"
	case starts("“”‘’'"):
		return `JSON needs straight double quotes (")`
	case starts("\u00a0\u200b\ufeff"):
		return "there is a no-break or invisible space; type the line again"
	case starts("]}") && bytes.HasSuffix(before, []byte(",")):
		return "JSON allows no comma before a closing bracket; remove it"
	}
	return syntax.Error() + "; correct the JSON there"
}

// Has reports whether a field is present.
func (o Object) Has(field string) bool { return o.Fields[field] != nil }

// Get decodes a required field. example shows its shape, for a refusal.
func Get[T any](o Object, field, example string) (T, error) {
	var value T
	raw := o.Fields[field]
	if raw == nil {
		return value, index.Errorf(index.Invalid, "%s: the field %q is missing; add it, like %q: %s", o.File, field, field, example)
	}
	if err := json.Unmarshal(raw, &value); err != nil || string(raw) == "null" {
		return value, index.Errorf(index.Invalid, "%s: the field %q has the wrong shape; write it like %s", o.File, field, example)
	}
	return value, nil
}

// At says in which file and field a refusal arose. It passes nil on.
func At(file, field string, refusal error) error {
	if refusal == nil {
		return nil
	}
	return index.Errorf(index.Invalid, "%s, field %s: %w", file, field, refusal)
}

// Stored encodes a manifest for a record: without a README or mail addresses.
func Stored[T any](manifest T) (json.RawMessage, error) {
	data, err := json.Marshal(manifest)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var fields map[string]any // other fields are kept, whatever their shape
	if err := decoder.Decode(&fields); err != nil {
		return nil, err
	}
	delete(fields, "readme")
	if depth(fields) > maxDepth {
		return nil, index.Errorf(index.TooLarge, "the manifest is nested deeper than the limit of %d levels; flatten it", maxDepth)
	}
	return Compact(withoutAddresses(fields))
}

const maxDepth = 64

func depth(value any) int {
	deepest := 0
	switch value := value.(type) {
	case []any:
		for _, element := range value {
			deepest = max(deepest, depth(element))
		}
	case map[string]any:
		for _, element := range value {
			deepest = max(deepest, depth(element))
		}
	}
	return deepest + 1
}

func withoutAddresses(value any) any {
	switch value := value.(type) {
	case string:
		return format.WithoutAddresses(value)
	case []any:
		for i, element := range value {
			value[i] = withoutAddresses(element)
		}
	case map[string]any:
		for key, element := range value {
			value[key] = withoutAddresses(element)
			if format.WithoutAddresses(key) != key {
				delete(value, key)
			}
		}
	}
	return value
}

// Compact encodes a value as JavaScript does: on one line, escaping no more than it must.
func Compact[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	separators := strings.NewReplacer(`\\`, `\\`, `\u2028`, "\u2028", `\u2029`, "\u2029")
	return []byte(separators.Replace(strings.TrimSuffix(out.String(), "\n"))), nil
}

// CheckGrenPlatform refuses a platform that Gren does not have.
func CheckGrenPlatform(platform string) error {
	if platform != "common" && platform != "browser" && platform != "node" {
		return index.Errorf(index.Invalid, `%q is not a platform; write "common", "browser" or "node"`, platform)
	}
	return nil
}

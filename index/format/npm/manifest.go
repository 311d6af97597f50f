package npm

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// manifest is a package.json. Nearly every field has had several shapes, so values
// stay raw. A struct would also match keys in any case, which Node.js does not.
type manifest map[string]json.RawMessage

// Describe turns one version of a packument into a release that has no files yet,
// and whose manifest is fit for git. It reads neither "dist" nor "deprecated".
func Describe(name, version string, packageJSON []byte) (index.Release, error) {
	m, err := parseManifest(bytes.ToValidUTF8(packageJSON, []byte("\uFFFD")))
	if err != nil {
		return index.Release{}, err
	}
	return m.release(name, version), nil
}

func parseManifest(data []byte) (manifest, error) {
	if err := text.CheckJSONValues("package.json", data); err != nil {
		return nil, err
	}
	var m manifest
	err := json.Unmarshal(data, &m)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(data[:min(int(syntax.Offset), len(data))], []byte("\n"))
		return nil, index.Errorf(index.Invalid, "package.json, line %d: %w; write plain JSON, without comments or trailing commas", line, err)
	}
	if err != nil || m == nil {
		return nil, index.Errorf(index.Invalid, `package.json must hold one object, such as {"name": "demo", "version": "1.0.0"}`)
	}
	return m, m.checkListsInStrings()
}

// checkListsInStrings bounds the early form "a, b", which is one value to JSON.
func (m manifest) checkListsInStrings() error {
	const longest = 64 << 10
	for key, raw := range m {
		if len(raw) > longest && raw[0] == '"' && strings.HasSuffix(key, "ependencies") {
			return index.Errorf(index.TooLarge,
				`package.json: %.100s is a string over the limit of %d bytes; write it like {"demo": "^1.0.0"}`, key, longest)
		}
	}
	return nil
}

// text returns a field if it is a string, else "".
func (m manifest) text(key string) string {
	text, _ := decode[string](m[key])
	return text
}

// object returns a field if it is an object, else an empty one.
func (m manifest) object(key string) manifest {
	if object, ok := decode[manifest](m[key]); ok {
		return object
	}
	return manifest{}
}

func decode[T any](raw json.RawMessage) (value T, ok bool) {
	ok = len(raw) > 0 && string(raw) != "null" && json.Unmarshal(raw, &value) == nil
	return value, ok
}

// encode is for values that came from JSON, and so cannot fail.
func encode[T any](value T) json.RawMessage {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

func (m manifest) release(name, version string) index.Release {
	m["name"] = encode(name)
	m["version"] = encode(withoutBuild(version))
	dependencies := m.normalizeDependencies()
	m.normalizeBundle()
	m.normalizeBin(name)
	scripts := m.object("scripts")
	if scripts.text("preinstall")+scripts.text("install")+scripts.text("postinstall") != "" {
		m["hasInstallScript"] = encode(true)
	}
	m.redact()
	return index.Release{
		Version: version, Summary: m.text("description"), License: m.license(),
		Dependencies: dependencies, Manifest: encode(m),
	}
}

var dependencyFields = []struct{ key, kind string }{
	{"dependencies", ""}, {"optionalDependencies", "optional"}, {"peerDependencies", "peer"}, {"devDependencies", "dev"},
}

// normalizeDependencies makes each kind an object of strings, and lists them all.
func (m manifest) normalizeDependencies() []index.Dependency {
	var list []index.Dependency
	optional := rangesOf(m["optionalDependencies"])
	for _, field := range dependencyFields {
		if m[field.key] == nil {
			continue
		}
		ranges := rangesOf(m[field.key])
		m[field.key] = encode(ranges)
		for _, name := range slices.Sorted(maps.Keys(ranges)) {
			if _, overridden := optional[name]; field.kind != "" || !overridden {
				list = append(list, index.Dependency{Name: name, Range: ranges[name], Kind: field.kind})
			}
		}
	}
	return list
}

var listedDependency = regexp.MustCompile(`^\s*(@?[^@\s<>=]+)@?\s*(.*?)\s*$`)

// rangesOf reads an object, or the early forms ["a@1", "b >=2"] and "a, b".
func rangesOf(raw json.RawMessage) map[string]string {
	ranges := map[string]string{}
	if object, ok := decode[manifest](raw); ok {
		for name, value := range object {
			if versionRange, ok := decode[string](value); ok {
				ranges[name] = versionRange
			}
		}
		return ranges
	}
	list, _ := decode[[]string](raw)
	if text, ok := decode[string](raw); ok {
		list = strings.Fields(strings.ReplaceAll(text, ",", " "))
	}
	for _, item := range list {
		if parts := listedDependency.FindStringSubmatch(item); parts != nil {
			ranges[parts[1]] = parts[2]
		}
	}
	return ranges
}

// normalizeBundle leaves a list under one spelling, the only form that every installer reads.
func (m manifest) normalizeBundle() {
	const key, alias = "bundleDependencies", "bundledDependencies"
	raw := m[key]
	if raw == nil {
		raw = m[alias]
	}
	delete(m, key)
	delete(m, alias)
	if string(raw) == "true" {
		raw = m["dependencies"]
	}
	if names := slices.Sorted(maps.Keys(rangesOf(raw))); len(names) > 0 {
		m[key] = encode(names)
	}
}

// normalizeBin leaves an object whose commands and paths stay inside the package.
func (m manifest) normalizeBin(name string) {
	given := map[string]string{}
	if file, ok := decode[string](m["bin"]); ok {
		given[name] = file
	}
	files, _ := decode[[]string](m["bin"])
	for _, file := range files {
		given[file] = file
	}
	object := m.object("bin")
	for command := range object {
		given[command] = object.text(command)
	}
	inside := func(file string) string { return path.Clean("/" + strings.ReplaceAll(file, `\`, "/"))[1:] }
	commands := map[string]string{}
	for _, command := range slices.Sorted(maps.Keys(given)) {
		if base, file := inside(strings.ReplaceAll(command, ":", "/")), inside(given[command]); base != "" && file != "" {
			commands[path.Base(base)] = file
		}
	}
	delete(m, "bin")
	if len(commands) > 0 {
		m["bin"] = encode(commands)
	}
}

// license reads "MIT", {"type": "MIT"} or a list of either, under either key.
func (m manifest) license() string {
	const most = 100 // the manifest keeps all
	var names []string
	for _, key := range []string{"license", "licenses"} {
		items, ok := decode[[]json.RawMessage](m[key])
		if !ok {
			items = []json.RawMessage{m[key]}
		}
		for _, item := range items[:min(len(items), most)] {
			name, _ := decode[string](item)
			object, _ := decode[manifest](item)
			name = cmp.Or(name, object.text("type"), object.text("name"))
			if name != "" && !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return strings.Join(names, " OR ")
}

// Installers act on these fields, where text such as icon@2x.png is no address.
var verbatimFields = []string{
	"name", "version", "dependencies", "optionalDependencies", "peerDependencies", "peerDependenciesMeta", "dependenciesMeta",
	"devDependencies", "bundleDependencies", "bin", "scripts", "main", "module", "browser", "exports", "imports", "files", "packageManager",
}

const stringLiteral = `"(?:[^"\\]|\\.)*"`

var (
	anyString  = regexp.MustCompile(stringLiteral)
	laterEmail = regexp.MustCompile(`,"e?mail":` + stringLiteral)
	firstEmail = regexp.MustCompile(`\{"e?mail":` + stringLiteral + `,?`)
)

// redact removes what git must not hold, and what only a registry may say.
func (m manifest) redact() {
	for key, raw := range m {
		switch {
		case strings.EqualFold(key, "readme"), key == "dist", key == "deprecated", key == "email",
			key == "publishConfig", // of no use to installers, and people leave tokens in it
			strings.HasPrefix(key, "_") && key != "_hasShrinkwrap":
			delete(m, key)
		case !slices.Contains(verbatimFields, key):
			m[key] = withoutAddresses(raw)
		}
	}
}

// withoutAddresses works on the text of a value, which keeps the order of its keys.
func withoutAddresses(raw json.RawMessage) json.RawMessage {
	if bytes.Contains(raw, []byte(`mail"`)) {
		raw = firstEmail.ReplaceAll(laterEmail.ReplaceAll(encode(raw), nil), []byte("{"))
	}
	mayHoldAddress := func(text []byte) bool {
		return bytes.IndexByte(text, '@') >= 0 || bytes.Contains(text, []byte(`\u0040`))
	}
	if !mayHoldAddress(raw) {
		return raw
	}
	return anyString.ReplaceAllFunc(raw, func(literal []byte) []byte {
		if !mayHoldAddress(literal) {
			return literal
		}
		text, _ := decode[string](literal)
		return encode(format.WithoutAddresses(text))
	})
}

package text

import (
	"errors"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/granary/granary/index"
)

// DecodeTOML reads the file called name into a struct. An unknown key is refused
// with its line and the nearest known key.
func DecodeTOML[T any](name string, data []byte, into *T) error {
	data, err := Decode(name, data)
	if err != nil {
		return err
	}
	if err := CheckTOMLNesting(name, data); err != nil {
		return err
	}
	if err := CheckTOMLValues(name, data); err != nil {
		return err
	}
	source := string(data)
	meta, err := toml.Decode(source, into)
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return index.Errorf(index.Invalid, "%s, line %d: %s%s",
			name, syntax.Position.Line, syntax.Message, typingHint(source, syntax.Position.Line))
	}
	if err != nil {
		return index.Errorf(index.Invalid, "%s: %s", name, strings.TrimPrefix(err.Error(), "toml: "))
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		key := unknown[0]
		return index.Errorf(index.Invalid, "%s, line %d: unknown key %q; the nearest known key is %q",
			name, lineOf(source, key), key.String(), nearestKey(key.String(), knownKeys(reflect.TypeFor[T](), "")))
	}
	return nil
}

// typingHint names the characters that word processors and web pages slip in.
func typingHint(source string, line int) string {
	lines := strings.Split(source, "\n")
	if line < 1 || line > len(lines) {
		return ""
	}
	switch content := lines[line-1]; {
	case strings.ContainsAny(content, "“”‘’"):
		return `; the line has curly quotes, so write straight ones (")`
	case strings.ContainsAny(content, "\u00a0\u200b\ufeff"):
		return "; the line has a no-break or invisible space, so type it again"
	case strings.Contains(content, `\`):
		return `; write a Windows path in single quotes ('C:\data')`
	}
	return ""
}

// lineOf finds where a key is set: the first mention of each of its parts in turn.
func lineOf(source string, key toml.Key) int {
	offset := 0
	for _, part := range key {
		mention := regexp.MustCompile(`(?m)^[^#\n]*?(?:^|[\s\[.{,"'])(` + regexp.QuoteMeta(strings.ToValidUTF8(part, "")) + `)["']?\s*[=.\]]`)
		if found := mention.FindStringSubmatchIndex(source[offset:]); found != nil {
			offset += found[3]
		}
	}
	return 1 + strings.Count(source[:offset], "\n")
}

func knownKeys(t reflect.Type, prefix string) []string {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	var keys []string
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); name == "" && field.Anonymous {
			keys = append(keys, knownKeys(field.Type, prefix)...)
		} else if name != "" && name != "-" {
			keys = append(keys, prefix+name)
			keys = append(keys, knownKeys(field.Type, prefix+name+".")...)
		}
	}
	return keys
}

// nearestKey prefers the key's plural, then the same key in another table, then the fewest edits.
func nearestKey(key string, known []string) string {
	last := func(k string) string { return k[strings.LastIndexByte(k, '.')+1:] }
	key = key[:min(len(key), 200)]
	for _, plural := range []string{key + "s", strings.TrimSuffix(key, "y") + "ies"} {
		if slices.Contains(known, plural) {
			return plural
		}
	}
	best, bestScore := "", 0
	for _, candidate := range known {
		score := 2*editDistance(last(key), last(candidate)) + min(editDistance(key, candidate), 3)
		if best == "" || score < bestScore {
			best, bestScore = candidate, score
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

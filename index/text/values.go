package text

import "github.com/granary/granary/index"

const (
	maxJSONValues = 500_000
	// MostItems bounds the values, words or fields of a manifest that is not JSON. Their
	// parsers take up to a kilobyte for each.
	MostItems = 100_000
)

// CheckJSONValues refuses JSON of more values than any real file or request has. Decoded, a
// value of three bytes takes hundreds, so call this first on megabytes that someone else wrote.
func CheckJSONValues(name string, data []byte) error {
	if len(data) > maxJSONValues && countJSONValues(data) > maxJSONValues {
		return index.Errorf(index.TooLarge, "%s has more than the limit of %d JSON values; make it smaller, or send it in parts",
			name, maxJSONValues)
	}
	return nil
}

// countJSONValues counts an empty array or object as if it held one value.
func countJSONValues(data []byte) (values int) {
	inString := false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case !inString && (c == ',' || c == '[' || c == '{'):
			values++
		}
	}
	return values
}

// CheckTOMLValues is [CheckJSONValues] for TOML, where each part of a dotted key makes a table.
func CheckTOMLValues(name string, data []byte) error {
	values := 0
	for _, c := range tomlSyntax(data) {
		if c == '=' || c == ',' || c == '.' || c == '[' || c == '{' {
			values++
		}
	}
	if values > MostItems {
		return index.Errorf(index.TooLarge, "%s has more than the limit of %d keys and values; make it smaller", name, MostItems)
	}
	return nil
}

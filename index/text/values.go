package text

import "github.com/granary/granary/index"

const mostJSONValues = 500_000

// CheckJSONValues refuses JSON of more values than any real file or request has. Decoded, a
// value of three bytes takes hundreds, so call this first on megabytes that someone else wrote.
func CheckJSONValues(name string, data []byte) error {
	if len(data) <= mostJSONValues {
		return nil
	}
	values, inString := 0, false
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
	if values > mostJSONValues {
		return index.Errorf(index.TooLarge, "%s has more than the limit of %d JSON values; make it smaller, or send it in parts", name, mostJSONValues)
	}
	return nil
}

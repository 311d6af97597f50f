package text

import (
	"bytes"
	"iter"

	"github.com/granary/granary/index"
)

// CheckTOMLNesting refuses TOML whose brackets or dotted keys nest far deeper than
// any real file's. The decoder recurses without a bound, and a stack overflow ends
// the process, so call this first on a file that someone else wrote.
func CheckTOMLNesting(name string, data []byte) error {
	const deepest = 32
	brackets, dots := 0, 0
	for i, c := range tomlSyntax(data) {
		switch c {
		case '[', '{':
			brackets++
		case ']', '}':
			brackets = max(0, brackets-1)
		case '.':
			dots++
		case '=', ',', '\n':
			dots = 0
		}
		if brackets > deepest || dots > deepest {
			line := 1 + bytes.Count(data[:i], []byte("\n"))
			return index.Errorf(index.Invalid, "%s, line %d: tables and arrays nest deeper than the limit of %d; flatten them",
				name, line, deepest)
		}
	}
	return nil
}

// tomlSyntax yields the bytes outside strings and comments, with their positions.
func tomlSyntax(data []byte) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		for i := 0; i < len(data); i++ {
			switch data[i] {
			case '#':
				for i+1 < len(data) && data[i+1] != '\n' {
					i++
				}
			case '"', '\'':
				i = endOfString(data, i)
			default:
				if !yield(i, data[i]) {
					return
				}
			}
		}
	}
}

// endOfString returns the position of the last quote of the string that opens at start.
func endOfString(data []byte, start int) int {
	quote, closer := data[start], data[start:start+1]
	if bytes.HasPrefix(data[start:], []byte{quote, quote, quote}) {
		closer = data[start : start+3]
	}
	for i := start + len(closer); i < len(data); i++ {
		if quote == '"' && data[i] == '\\' {
			i++
		} else if bytes.HasPrefix(data[i:], closer) {
			i += len(closer) - 1
			for len(closer) > 1 && i+1 < len(data) && data[i+1] == quote {
				i++ // a long string may end in quotes of its own
			}
			return i
		}
	}
	return len(data)
}

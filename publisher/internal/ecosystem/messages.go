package ecosystem

import (
	"io"
	"strings"
	"unicode"
)

// Drain reads what is left of a refused upload, up to a limit. Clients that send a
// whole request before they read would otherwise report a broken connection, and
// not the refusal.
func (c *Call) Drain() {
	const limit = 128 << 20
	if !c.Reads() && c.R.Header.Get("Expect") == "" {
		_, _ = io.CopyN(io.Discard, c.R.Body, limit) // the refusal is sent either way
	}
}

// HeaderText fits a message to a header or status line that proxies pass and a
// terminal may print.
func HeaderText(text string) string {
	const longest = 2000
	text = strings.Map(func(c rune) rune {
		if c > unicode.MaxASCII || unicode.IsControl(c) {
			return '?'
		}
		return c
	}, text)
	if len(text) > longest {
		return text[:longest] + "..."
	}
	return text
}

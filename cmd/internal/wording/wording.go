// Package wording puts lists into sentences.
package wording

import "strings"

// Or returns "a, b or c".
func Or(words []string) string { return list(words, " or ") }

// And returns "a, b and c".
func And(words []string) string { return list(words, " and ") }

func list(words []string, conjunction string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + conjunction + words[last]
}

package format

import (
	"regexp"
	"strings"
)

// A mail address, with the brackets or scheme around it. The last group catches
// git@host:path and user@host/path, which are locations and stay.
var addressPattern = regexp.MustCompile(`\s*<?(?:mailto:)?[\pL\pN._%+'-]+@[\pL\pN-]+(?:\.[\pL\pN-]+)*\.\pL{2,}(:\S|/|>?)`)

// WithoutAddresses removes mail addresses from text that is bound for git, which
// cannot forget them. They stay in the archive.
func WithoutAddresses(text string) string {
	if !strings.Contains(text, "@") {
		return text
	}
	return addressPattern.ReplaceAllStringFunc(text, func(match string) string {
		if end := addressPattern.FindStringSubmatch(match)[1]; end != "" && end != ">" {
			return match
		}
		return ""
	})
}

package account

import (
	netmail "net/mail"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/secret"
)

// CheckText refuses what does not fit on one line.
func CheckText(what, typed string, limit int) error {
	if !IsLine(typed, limit) {
		return index.Errorf(index.Invalid, "%s must be one line of up to %d bytes", what, limit)
	}
	return nil
}

// IsLine reports whether text is one line of up to limit bytes.
func IsLine(typed string, limit int) bool {
	return len(typed) <= limit && utf8.ValidString(typed) && !strings.ContainsFunc(typed, unicode.IsControl)
}

// FoldName returns a name or an address as it is stored and compared. It folds only ASCII:
// Unicode's rules would turn a stranger's address into a user's.
func FoldName(typed string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, strings.TrimSpace(typed))
}

// CleanEmail returns an address in the form in which it is stored and compared.
func CleanEmail(email string) (string, error) {
	email = strings.TrimSpace(email)
	parsed, err := netmail.ParseAddress(email)
	if err != nil || parsed.Address != email || !IsLine(email, 254) {
		return "", index.Errorf(index.Invalid, "that is not a mail address; write one like dev1@example.com")
	}
	return FoldName(email), nil
}

// LocalPath returns next if it is a path of this service, and else "/".
func LocalPath(next string) string {
	if !strings.HasPrefix(next, "/") || strings.Contains(next, "//") || strings.Contains(next, `\`) || !IsLine(next, 2000) {
		return "/"
	}
	return next
}

// IsToken reports whether a credential has the form of a login or access token.
func IsToken(credential string) bool { return secret.TokenID(credential) != "" }

package index

import (
	"regexp"
	"strings"
)

// Rules is what the model must know of an ecosystem. History is replayed with
// these answers, so an answer once given must never change.
type Rules interface {
	// Name is the format's name, such as "npm".
	Name() string
	// CheckName refuses a name that no index can hold.
	CheckName(name string) error
	// Key maps the names that the ecosystem treats as equal to one string.
	// It accepts any text.
	Key(name string) string
	// Identity returns the lower-case identity spelled in a name, or "".
	Identity(name string) string
	// CheckVersion refuses a version that the ecosystem does not allow.
	CheckVersion(version string) error
	// Compare orders versions, and is 0 for two spellings of one release.
	// It accepts any text: what is no version sorts first, bytewise.
	Compare(a, b string) int
	// Prerelease reports whether a version is passed over for "latest".
	Prerelease(version string) bool
	// AddsFiles reports whether a release may gain files later.
	AddsFiles() bool
}

// Formats finds the rules of a format by its name.
type Formats func(format string) (Rules, error)

// ID names a package within an index.
type ID struct {
	Format string
	Key    string
}

// IDOf returns the ID of a package name.
func IDOf(rules Rules, name string) ID { return ID{Format: rules.Name(), Key: rules.Key(name)} }

// String is the package's key in the trie.
func (id ID) String() string { return id.Format + ":" + id.Key }

var identityPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// CheckIdentity refuses a malformed identity name.
func CheckIdentity(name string) error {
	if !identityPattern.MatchString(name) || strings.HasSuffix(name, ".") || strings.Contains(name, "..") {
		return Errorf(Invalid, "identity %q: use up to 64 lower-case letters, digits, '-', '_' and inner dots, starting with a letter or digit",
			name)
	}
	return nil
}

// Match reports whether a package matches the text of a [Pattern].
func Match(pattern string, rules Rules, name string) bool {
	return ParsePattern(pattern).Matches(rules, name)
}

// MatchAny reports whether a package matches one of the patterns.
func MatchAny(patterns []string, rules Rules, name string) bool {
	for _, pattern := range patterns {
		if Match(pattern, rules, name) {
			return true
		}
	}
	return false
}

// MatchGlob reports whether text matches glob, where '*' stands for any text.
func MatchGlob(glob, text string) bool {
	parts := strings.Split(glob, "*")
	last := len(parts) - 1
	if last == 0 {
		return glob == text
	}
	rest, ok := strings.CutPrefix(text, parts[0])
	for _, part := range parts[1:last] {
		if ok {
			_, rest, ok = strings.Cut(rest, part)
		}
	}
	return ok && strings.HasSuffix(rest, parts[last])
}

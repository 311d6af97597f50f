package view

import (
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/text"
)

const maxRuleBytes = 1024

// rule is a line of a list: [FORMAT:]GLOB[RANGE].
type rule struct {
	format   string // empty for all
	glob     string
	versions string // empty for all
}

func parseRule(line string) rule {
	pattern := index.ParsePattern(line)
	r := rule{format: pattern.Format}
	line = pattern.Name
	if r.format == "" {
		line = strings.TrimPrefix(line, ":") // stored lists may have an empty format
	}
	r.glob = line
	if line == "" {
		return r
	}
	if i := strings.IndexAny(line[1:], "<>=!~^@ \t"); i >= 0 { // an npm scope starts with '@'
		r.glob = line[:i+1]
		r.versions = strings.TrimSpace(strings.TrimPrefix(line[i+1:], "@"))
	}
	return r
}

var globPattern = regexp.MustCompile(`^@?[\w*][\w*./+:-]*$`)

// fits takes a colon only where the format's names have one, so that NAME:VERSION is refused and does not match nothing.
func (r rule) fits(f index.Rules) bool {
	if !strings.Contains(r.glob, ":") {
		return true
	}
	return r.format != "" && f.CheckName(strings.ReplaceAll(r.glob, "*", "x")) == nil
}

func (r rule) check() error {
	candidates := formats.All()
	if r.format != "" {
		f, err := formats.Named(r.format)
		if err != nil {
			return err
		}
		candidates = []format.Format{f}
	}
	if !globPattern.MatchString(r.glob) || !r.fits(candidates[0]) {
		return index.Errorf(index.Invalid, "it does not start with a package's name; write it like urllib3<1.26.5, %s or mycompany-*",
			formats.Examples().Rule)
	}
	var refusal error
	readable := r.versions == "" || slices.ContainsFunc(candidates, func(f format.Format) bool {
		sample := spell(f, "1.0.0")
		_, refusal = f.Satisfies(sample, r.versions)
		_, plain := compare(f, sample, r.versions)
		return refusal == nil || plain
	})
	switch {
	case readable:
		return nil
	case r.format != "":
		return refusal
	default:
		return index.Errorf(index.Invalid, "%q is a version range in no format; write it like <1.26.5 or >=1.2,<2", r.versions)
	}
}

// covers reports whether a version lies in the rule's range. npm and Cargo keep
// prereleases out of most ranges, which must not let them past a rule that denies.
func (r rule) covers(f format.Format, version string, denies bool) bool {
	if r.versions == "" {
		return true
	}
	inside, err := f.Satisfies(version, r.versions)
	if err != nil || !inside && denies && f.Prerelease(version) {
		inside, _ = compare(f, version, r.versions)
	}
	return inside
}

var (
	comparisonPattern = regexp.MustCompile(`^[\s,]*([<>]=?|!=|==?)\s*(v?[0-9][0-9A-Za-z.+-]*)[\s,]*`)
	// What each operator says of a version below, at and above its bound.
	operators = map[string][3]bool{
		"<": {true, false, false}, "<=": {true, true, false}, ">": {false, false, true}, ">=": {false, true, true},
		"=": {false, true, false}, "==": {false, true, false}, "!=": {true, false, true},
	}
)

// compare reads a range as plain comparisons, which mean the same in every format.
func compare(rules index.Rules, version, versions string) (inside, readable bool) {
	for inside = true; versions != ""; {
		parts := comparisonPattern.FindStringSubmatch(versions)
		if parts == nil {
			return false, false
		}
		bound := spell(rules, parts[2])
		if bound == "" {
			return false, false
		}
		inside = inside && operators[parts[1]][1+max(-1, min(1, rules.Compare(version, bound)))]
		versions = versions[len(parts[0]):]
	}
	return inside, true
}

// spell completes a bound such as 1.2 to a version of the format, or returns "".
func spell(rules index.Rules, bound string) string {
	bound = strings.TrimPrefix(bound, "v")
	for _, ending := range []string{"", ".0", ".0.0"} {
		for _, version := range []string{bound + ending, "v" + bound + ending} {
			if rules.CheckVersion(version) == nil {
				return version
			}
		}
	}
	return ""
}

var (
	comment = regexp.MustCompile(`(^|\s)#.*`)
	// What pip reads after a requirement: a marker, an option or a URL.
	trailer     = regexp.MustCompile(`\s*(;|\s--|@\s*[a-z+]+:).*`)
	extras      = regexp.MustCompile(`^([\w.-]+)\s*\[[\w\s,.-]*\]`)
	parentheses = regexp.MustCompile(`^([\w.-]+)\s*\((.*)\)$`)
	inclusion   = regexp.MustCompile(`^(-r|-c|--requirement|--constraint)`)
)

// ParseList reads rules, one a line, and returns them as settings hold them. A
// requirements.txt is such a list: its comments, options, extras, markers and hashes are
// left out. name says where the text is from, for errors.
func ParseList(name string, data []byte) ([]string, error) {
	data, err := text.Decode(name, data)
	if err != nil {
		return nil, err
	}
	var rules []string
	number, continued := 0, ""
	for line := range strings.Lines(string(data) + "\n\n") {
		number++
		line = strings.TrimSpace(continued + comment.ReplaceAllString(line, ""))
		if start, continues := strings.CutSuffix(line, `\`); continues {
			continued = start + " "
			continue
		}
		continued = ""
		if inclusion.MatchString(line) {
			return nil, index.Errorf(index.Invalid,
				"%s, line %d: %.200q refers to another file; give that file as well, and remove the line", name, number, line)
		}
		if line == "" || line[0] == '-' {
			continue
		}
		line = parentheses.ReplaceAllString(extras.ReplaceAllString(trailer.ReplaceAllString(line, ""), "$1"), "$1$2")
		line = strings.Join(strings.Fields(line), " ")
		if len(line) > maxRuleBytes {
			return nil, index.Errorf(index.TooLarge, "%s, line %d: a rule may have at most %d bytes", name, number, maxRuleBytes)
		}
		if err := parseRule(line).check(); err != nil {
			return nil, index.Errorf(index.Invalid, "%s, line %d: the rule %q: %w", name, number, line, err)
		}
		rules = append(rules, line)
	}
	return rules, nil
}

// CheckPattern refuses what is not [FORMAT:]GLOB, as [index.Match] takes it.
func CheckPattern(pattern string) error {
	r := parseRule(pattern)
	if r.check() != nil || r.versions != "" || !strings.HasSuffix(pattern, r.glob) || len(pattern) > maxRuleBytes {
		return index.Errorf(index.Invalid, "%.200q is no pattern of names; write it like mycompany-* or %s, without versions",
			pattern, formats.Examples().Pattern)
	}
	return nil
}

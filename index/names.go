package index

import "strings"

// Name is the name of an index: BASE, or BASE.IDENTITY.private for the index that takes
// an identity's private packages sent to BASE.
type Name struct {
	Base     string
	Identity string // empty unless the index is an identity's
}

const privateSuffix = ".private"

// ParseName takes any text apart. [CheckName] says whether an index can have it.
func ParseName(text string) Name {
	base, rest, _ := strings.Cut(text, ".")
	return Name{Base: base, Identity: strings.TrimSuffix(rest, privateSuffix)}
}

func (n Name) String() string {
	if n.Identity == "" {
		return n.Base
	}
	return n.Base + "." + n.Identity + privateSuffix
}

// Ref is a package as people write it: FORMAT:NAME, or a bare NAME.
type Ref struct {
	Format string // empty for a bare name
	Name   string
}

// ParseRef takes any text apart. The format ends at the first colon, so a name that holds
// a colon is always written with its format.
func ParseRef(text string) Ref {
	format, name, found := strings.Cut(text, ":")
	if !found || format == "" {
		return Ref{Name: text}
	}
	return Ref{Format: format, Name: name}
}

func (r Ref) String() string {
	if r.Format == "" {
		return r.Name
	}
	return r.Format + ":" + r.Name
}

// Pattern stands for packages. It is written like a [Ref], and '*' in its name stands for any text.
type Pattern Ref

// ParsePattern takes any text apart, as [ParseRef] does.
func ParsePattern(text string) Pattern { return Pattern(ParseRef(text)) }

// CheckFormat refuses a pattern that names a format which does not exist, since it would match nothing.
func (p Pattern) CheckFormat(formats Formats) error {
	if p.Format == "" && !strings.HasPrefix(p.Name, ":") {
		return nil
	}
	_, err := formats(p.Format)
	return err
}

// Covers reports whether the pattern can match packages of a format.
func (p Pattern) Covers(format string) bool { return p.Format == "" || p.Format == format }

// Matches reports whether a package matches. Both sides are compared in the ecosystem's normal form.
func (p Pattern) Matches(rules Rules, name string) bool {
	return p.Covers(rules.Name()) && MatchGlob(rules.Key(p.Name), rules.Key(name))
}

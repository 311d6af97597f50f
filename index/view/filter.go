package view

import (
	"runtime"
	"slices"
	"strings"
	"sync"
	"weak"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

// Filter is an index's allow and deny lists. An empty allow list passes all, and deny
// wins. A nil filter passes all. It is safe for concurrent use.
type Filter struct {
	allowsAll bool
	lists     map[string]lists // by format
}

type lists struct{ allow, deny list }

// list is the rules that bear on one format, with names in its normal form.
type list struct {
	exact map[string][]rule
	globs []rule
}

var compiled sync.Map // weak.Pointer[index.Settings] → *Filter

// FilterOf returns the filter of some settings, which must not change afterwards. It is
// made once for as long as they are in use.
func FilterOf(settings *index.Settings) *Filter {
	if len(settings.Allow)+len(settings.Deny) == 0 {
		return nil
	}
	key := weak.Make(settings)
	if filter, found := compiled.Load(key); found {
		return filter.(*Filter)
	}
	filter := &Filter{allowsAll: len(settings.Allow) == 0, lists: map[string]lists{}}
	for _, f := range formats.All() {
		filter.lists[f.Name()] = lists{compile(f, settings.Allow), compile(f, settings.Deny)}
	}
	compiled.Store(key, filter)
	runtime.AddCleanup(settings, func(key weak.Pointer[index.Settings]) { compiled.Delete(key) }, key)
	return filter
}

// SameLists reports whether two settings have the same allow and deny lists.
func SameLists(a, b *index.Settings) bool {
	return slices.Equal(a.Allow, b.Allow) && slices.Equal(a.Deny, b.Deny)
}

func compile(rules index.Rules, lines []string) list {
	l := list{exact: map[string][]rule{}}
	for _, line := range lines {
		r := parseRule(line)
		r.glob = rules.Key(r.glob)
		switch {
		case r.format != "" && r.format != rules.Name():
		case strings.Contains(r.glob, "*"):
			l.globs = append(l.globs, r)
		default:
			l.exact[r.glob] = append(l.exact[r.glob], r)
		}
	}
	return l
}

func (l list) matching(key string) []rule {
	rules := slices.Clip(l.exact[key])
	for _, r := range l.globs {
		if index.MatchGlob(r.glob, key) {
			rules = append(rules, r)
		}
	}
	return rules
}

// verdict is the rules that bear on one package.
type verdict struct {
	allowsAll   bool
	allow, deny []rule
}

func (f *Filter) verdict(rules index.Rules, name string) verdict {
	if f == nil {
		return verdict{allowsAll: true}
	}
	key := rules.Key(name)
	l := f.lists[rules.Name()]
	return verdict{f.allowsAll, l.allow.matching(key), l.deny.matching(key)}
}

func (v verdict) admits(f format.Format, version string) bool {
	return !slices.ContainsFunc(v.deny, func(r rule) bool { return r.covers(f, version, true) }) &&
		(v.allowsAll || slices.ContainsFunc(v.allow, func(r rule) bool { return r.covers(f, version, false) }))
}

// AdmitsName reports whether any version of a package could pass.
func (f *Filter) AdmitsName(rules index.Rules, name string) bool {
	v := f.verdict(rules, name)
	return (v.allowsAll || len(v.allow) > 0) && !slices.ContainsFunc(v.deny, func(r rule) bool { return r.versions == "" })
}

// Admits reports whether a release passes.
func (f *Filter) Admits(of format.Format, name, version string) bool {
	return f.verdict(of, name).admits(of, version)
}

// Apply returns a record with only the releases that pass, which may be none. A nil
// record stays nil, and one that passes whole is returned as it is.
func (f *Filter) Apply(of format.Format, record *index.Record) *index.Record {
	if f == nil || record == nil {
		return record
	}
	v := f.verdict(of, record.Name)
	if v.allowsAll && len(v.deny) == 0 {
		return record
	}
	kept := slices.DeleteFunc(slices.Clone(record.Releases), func(r *index.Release) bool { return !v.admits(of, r.Version) })
	if len(kept) == len(record.Releases) {
		return record
	}
	return record.WithReleases(of, kept)
}

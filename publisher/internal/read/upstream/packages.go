package upstream

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const removedUpstream = "removed from the upstream"

// Package is a package as a cache offers it, before any allow or deny list.
type Package struct {
	// Record is nil if there is no such package. A file that was never fetched has no Serial,
	// and may lack a size and a SHA-256.
	Record *index.Record
	// Until is when to ask again.
	Until time.Time
	// Outage is set if the upstream failed, so that what Record lacks may yet exist.
	Outage error
	// Resolved is the version that a Go module's branch, commit or version stands for.
	Resolved string

	origin  *origin
	format  format.Format
	offered *document
}

// Recorded returns what a cache has fetched of a package, or nil. It asks no upstream.
func (c *Cache) Recorded(x *sequencer.Index, f format.Format, name string) (*index.Record, error) {
	if c.Reserved(f, name) {
		return nil, nil
	}
	return x.Tip().Record(index.IDOf(f, name))
}

// Holding names the caches that have served a package: a file of it, or its list of versions. It asks no upstream.
func (c *Cache) Holding(ctx context.Context, f format.Format, name string) (caches []string, _ error) {
	for x := range c.registry.Hub.Each() {
		if !x.Settings().Partial() || c.Reserved(f, name) {
			continue
		}
		record, err := c.Recorded(x, f, name)
		if err != nil {
			return nil, err
		}
		listed, err := db.One(ctx, c.registry.DB, `SELECT 1 FROM upstream_documents WHERE index_name = ? AND key = ? AND NOT missing`,
			x.Name, documentOf(f, name)).Scan(new(int))
		if err != nil {
			return nil, err
		}
		if record != nil || listed {
			caches = append(caches, x.Name)
		}
	}
	return caches, nil
}

// Reserved reports whether a name is never taken from an upstream.
func (c *Cache) Reserved(rules index.Rules, name string) bool {
	return c.registry.Policy.ReservedFor(rules, name) != ""
}

// Package returns what a cache offers of a package. file, if not empty, names a file that
// is wanted: a list of versions that lacks it is believed only briefly.
func (c *Cache) Package(ctx context.Context, x *sequencer.Index, f format.Format, name string, file Wanted) (Package, error) {
	p := Package{origin: c.originOf(x, f.Name()), format: f, Until: time.Now().Add(forEver)}
	if f.Name() == "pypi" {
		name = f.Key(name)
	}
	var err error
	if p.origin == nil || c.Reserved(f, name) || f.CheckName(name) != nil {
		p.Record, err = c.Recorded(x, f, name)
		return p, err
	}
	p.Outage = p.consult(ctx, name, file)
	signed, err := c.Recorded(x, f, name)
	switch {
	case err != nil:
		return p, err
	case p.offered == nil && signed == nil:
		return p, p.Outage
	case p.offered == nil: // as after the loss of the database
		p.Record, p.Until = signed, time.Now()
		return p, nil
	}
	p.Record = p.cooled(overlay(f, p.offered.Record, signed))
	return p, nil
}

// consult sets p.offered if it can, and returns the upstream's failure.
func (p *Package) consult(ctx context.Context, name string, file Wanted) error {
	o := p.origin
	take := func(q question) error {
		h, err := o.document(ctx, q)
		if err != nil {
			return err
		}
		p.offered, p.Until = h.document, o.trustedUntil(h, q)
		return h.failure
	}
	q := o.versions(p.format, name)
	if o.Format == "go" && file.Name != "" {
		if err := take(o.goVersion(name, file.Name)); p.offered == nil {
			return err
		} else if !p.offered.missing {
			p.Resolved = p.offered.Record.Releases[0].Version
			return nil
		}
		// The upstream has said that it lacks the version, and go probes for many such. The
		// list tells whether it has the module, which hides those of later bases.
		version := p.offered
		if err := take(q); p.offered == version {
			return err
		}
		return nil
	}
	err := take(q)
	if release, _ := file.In(p.offered.record()); err == nil && file.Name != "" && release == nil {
		q.maxAge = min(q.maxAge, time.Duration(o.policy.MissingTTL))
		err = take(q)
	}
	return err
}

func (d *document) record() *index.Record {
	if d == nil {
		return nil
	}
	return d.Record
}

// documentOf is the key of a package's versions. Cargo's registries tell '-' from '_'.
func documentOf(f format.Format, name string) string {
	if f.Name() == "cargo" {
		return "cargo:" + strings.ToLower(name)
	}
	return index.IDOf(f, name).String()
}

// versions is the question of which releases a package has.
func (o *origin) versions(f format.Format, name string) question {
	list := map[string]func(context.Context, format.Format, string, *document) (*document, error){
		"npm": o.npmVersions, "pypi": o.pypiVersions, "cargo": o.cargoVersions, "go": o.goVersions, Granary: o.granaryVersions,
	}[o.Format]
	q := question{key: documentOf(f, name), maxAge: time.Duration(o.policy.MetadataTTL)}
	if o.Format == "go" && o.x.Settings().Cooldown != nil {
		q.variant = " dated"
	}
	q.ask = func(ctx context.Context, old *document) (*document, error) {
		doc, err := list(ctx, f, name, old)
		if err == nil && doc != old && old != nil && o.Format != "go" {
			dateNewcomers(doc.Record, old.Record)
		}
		return doc, err
	}
	q.changed = func(ctx context.Context, doc *document) { o.follow(ctx, f, doc.Record) }
	return q
}

// newListing makes the document of releases in any order, or refuses if there are none.
// Of two with one version and state, the first counts.
func newListing(f format.Format, name string, tags map[string]string, releases []*index.Release, links map[string]string) (*document, error) {
	if len(releases) == 0 {
		return nil, errAbsent
	}
	order := func(a, b *index.Release) int {
		return cmp.Or(f.Compare(a.Version, b.Version), cmp.Compare(a.State, b.State)) // live first
	}
	slices.SortStableFunc(releases, order)
	releases = slices.CompactFunc(releases, func(a, b *index.Release) bool { return order(a, b) == 0 })
	record := &index.Record{Format: f.Name(), Name: name, Tags: tags}
	return &document{Record: record.WithReleases(f, releases), Links: links}, nil
}

// dateNewcomers gives a file that its upstream does not date the time when it appeared.
// Those of the first list stay undated, and count as old.
func dateNewcomers(record, before *index.Record) {
	known := map[string]time.Time{}
	for _, release := range before.Releases {
		for _, file := range release.Files {
			known[file.Name] = file.Time
		}
	}
	for _, release := range record.Releases {
		for i, file := range release.Files {
			when, listed := known[file.Name]
			if !listed {
				when = time.Now().UTC().Truncate(time.Second)
			}
			if file.Time.IsZero() {
				release.Files[i].Time = when
			}
		}
	}
}

// Wanted names a file of a package. An empty Version stands for any: an ecosystem's own
// client asks by a name that no two releases share.
type Wanted struct{ Version, Name string }

// In returns the file and its release, or nil. A nil record has none.
func (w Wanted) In(record *index.Record) (*index.Release, *index.File) {
	if record == nil {
		return nil, nil
	}
	for _, release := range slices.Backward(record.Releases) {
		if file := release.File(w.Name); file != nil && (w.Version == "" || w.Version == release.Version) {
			return release, file
		}
	}
	return nil, nil
}

// overlay lays what the history records over what an upstream offers. Recorded digests
// win, and what the upstream dropped stays for the lockfiles that name it.
func overlay(f format.Format, offered, signed *index.Record) *index.Record {
	if signed == nil {
		return offered
	}
	if offered == nil {
		offered = &index.Record{Format: signed.Format, Name: signed.Name, Tags: signed.Tags}
	}
	releases := slices.Clone(offered.Releases)
	var dropped []*index.Release
	for _, mine := range signed.Releases {
		first, _ := slices.BinarySearchFunc(releases, mine.Version, func(r *index.Release, version string) int { return f.Compare(r.Version, version) })
		rest := *mine
		rest.Files = slices.Clone(mine.Files)
		for i := first; i < len(releases) && f.Compare(releases[i].Version, mine.Version) == 0; i++ {
			releases[i] = withRecorded(releases[i], &rest)
		}
		if rest.State == index.Live && f.Name() != "go" { // a proxy does not list all that it has
			rest.State, rest.Reason = index.Yanked, removedUpstream
		}
		// A derived file goes with its archive.
		if len(rest.Files) == len(mine.Files) || rest.FileFor(index.Archive) != nil {
			dropped = append(dropped, &rest)
		}
	}
	if len(dropped) > 0 {
		releases = append(releases, dropped...)
		slices.SortStableFunc(releases, func(a, b *index.Release) int { return f.Compare(a.Version, b.Version) })
	}
	named := *offered
	named.Name = signed.Name
	return named.WithReleases(f, releases)
}

// withRecorded returns an offered release with the recorded files that it names, which it
// takes out of mine.
func withRecorded(offered, mine *index.Release) *index.Release {
	r := *offered
	r.Files = slices.Clone(r.Files)
	r.Summary, r.License = cmp.Or(r.Summary, mine.Summary), cmp.Or(r.License, mine.License)
	if len(r.Manifest) == 0 {
		r.Manifest, r.Dependencies, r.Compiler = mine.Manifest, mine.Dependencies, mine.Compiler
	}
	if mine.State == index.Revoked {
		r.State, r.Reason = mine.State, mine.Reason
	}
	mine.Files = slices.DeleteFunc(mine.Files, func(recorded index.File) bool {
		if file := r.File(recorded.Name); file != nil {
			recorded.Time, recorded.Requires, recorded.Evicted = file.Time, file.Requires, false
			*file = recorded
			return true
		}
		if archive, _ := strings.CutSuffix(recorded.Name, metadataSuffix); r.File(archive) != nil {
			recorded.Time, recorded.Evicted = r.File(archive).Time, false
			r.Files = append(r.Files, recorded)
			return true
		}
		return false
	})
	return &r
}

// cooled leaves out the files that are too young, and brings Until forward to when the
// first of them comes of age.
func (p *Package) cooled(record *index.Record) *index.Record {
	cooldown := p.origin.x.Settings().Cooldown
	if cooldown == nil || record == nil {
		return record
	}
	var exempt *view.Filter
	now, age := time.Now(), time.Duration(cooldown.Age)*time.Second
	young := func(file index.File) bool {
		ofAge := file.Time.Add(age)
		if now.Before(ofAge) && ofAge.Before(p.Until) {
			p.Until = ofAge
		}
		return now.Before(ofAge)
	}
	var kept []*index.Release
	for _, release := range record.Releases {
		if release.State != index.Revoked && release.Reason != removedUpstream && slices.ContainsFunc(release.Files, young) {
			if exempt == nil {
				exempt = view.FilterOf(&index.Settings{Allow: cooldown.Except})
			}
			if exempt == nil || !exempt.Admits(p.format, record.Name, release.Version) {
				older := *release
				older.Files, release = slices.DeleteFunc(slices.Clone(release.Files), young), &older
			}
		}
		if len(release.Files) > 0 {
			kept = append(kept, release)
		}
	}
	return record.WithReleases(p.format, kept)
}

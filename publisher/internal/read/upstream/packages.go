package upstream

import (
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Package is a package as a cache offers it, before any allow or deny list.
type Package struct {
	// Record is nil if there is no such package. A file that was never fetched has no Serial,
	// and may lack a size and a SHA-256.
	Record *index.Record
	// Until is when to ask again.
	Until time.Time
	// Outage is set if the upstream failed, so that what Record lacks may yet exist.
	Outage error
	// Resolved is the version that a branch, commit or version stands for, if a [Prober] was asked for a file.
	Resolved string

	origin  *origin
	format  format.Format
	offered *Document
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
	for x := range c.indexes.Each() {
		if !x.Settings().Partial() || c.Reserved(f, name) {
			continue
		}
		record, err := c.Recorded(x, f, name)
		if err != nil {
			return nil, err
		}
		listed, err := db.One(ctx, c.db, `SELECT 1 FROM upstream_documents WHERE index_name = ? AND key = ? AND NOT missing`,
			x.Name, c.documentOf(f, name)).Scan(new(int))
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
	return c.reservedFor(rules, name) != ""
}

// Package returns what a cache offers of a package. file, if not empty, names a file that
// is wanted: a list of versions that lacks it is believed only briefly.
func (c *Cache) Package(ctx context.Context, x *sequencer.Index, f format.Format, name string, file Wanted) (Package, error) {
	p := Package{origin: c.originOf(x, f.Name()), format: f, Until: time.Now().Add(forEver)}
	if c.Traits(f.Name()).AskByKey {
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
		p.Record = signed
		p.Until = time.Now()
		return p, nil
	}
	p.Record = p.cooled(c.overlay(f, p.offered.Record, signed))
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
		p.offered = h.Document
		p.Until = o.trustedUntil(h, q)
		return h.failure
	}
	q := o.versions(p.format, name)
	if prober, probes := o.protocol.(Prober); probes && file.Name != "" {
		if err := take(o.adopt(prober.Probe(o, name, file.Name))); p.offered == nil {
			return err
		} else if !p.offered.missing {
			p.Resolved = p.offered.Record.Releases[0].Version
			return nil
		}
		// The upstream has said that it lacks the version, and clients probe for many such. The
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

func (d *Document) record() *index.Record {
	if d == nil {
		return nil
	}
	return d.Record
}

// documentOf is the key of a package's versions.
func (c *Cache) documentOf(f format.Format, name string) string {
	id := index.IDOf(f, name)
	if respeller, respells := c.Protocol(f.Name()).(Respeller); respells {
		id.Key = respeller.Spelling(name)
	}
	return id.String()
}

// versions is the question of which releases a package has.
func (o *origin) versions(f format.Format, name string) question {
	q := question{key: o.documentOf(f, name), maxAge: time.Duration(o.policy.MetadataTTL)}
	if o.probes() && o.NeedsTimes() {
		q.variant = " dated"
	}
	q.ask = func(ctx context.Context, old *Document) (*Document, error) {
		doc, err := o.askVersions(ctx, f, name, old)
		if err == nil && doc != old && old != nil && !o.probes() {
			dateNewcomers(doc.Record, old.Record)
		}
		return doc, err
	}
	q.changed = func(ctx context.Context, doc *Document) { o.follow(ctx, f, doc.Record) }
	return q
}

func (o *origin) askVersions(ctx context.Context, f format.Format, name string, old *Document) (*Document, error) {
	if o.Format == Granary {
		return o.granaryVersions(ctx, f, name)
	}
	return o.protocol.Versions(ctx, o, name, old)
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

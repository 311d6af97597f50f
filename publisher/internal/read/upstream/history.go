package upstream

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// follow compares a new list of versions with the history. It reports files that changed,
// and commits yanks, deprecations and tags, so that an exported tree has them too.
func (o *origin) follow(ctx context.Context, f format.Format, offered *index.Record) {
	if offered == nil {
		return
	}
	signed, err := o.Recorded(o.x, f, offered.Name)
	if signed == nil || err != nil {
		return // the request meets the same error
	}
	var ops []index.Op
	for _, release := range signed.Releases {
		for _, recorded := range release.Files {
			if file := fileOf(f, offered, release.Version, recorded.Name); file != nil {
				if now, before, changed := contradiction(file, &recorded); changed {
					_ = o.reportChange(ctx, signed, Wanted{release.Version, file.Name}, now, before) // the recorded file goes on being served
				}
			}
		}
		if !o.probes() {
			ops = append(ops, stateOps(f, offered, signed, release)...)
		}
	}
	for _, tag := range slices.Sorted(maps.Keys(signed.Tags)) {
		if signed.Release(f, offered.Tags[tag]) == nil { // it left for a version that is not cached
			ops = append(ops, index.Op{Kind: index.Tag, Format: f.Name(), Name: signed.Name, By: index.System, Tags: []string{tag}})
		}
	}
	if len(ops) == 0 || o.writable(ctx) != nil {
		return
	}
	if _, err := o.x.Submit(ctx, sequencer.Write{Ops: ops}); err != nil {
		o.log.Warn("recording an upstream's yanks and tags failed", "index", o.x.Name, "package", signed.Name, "error", err)
	}
}

// fileOf returns a file of a version in any spelling, or nil. A listing may have a version twice.
func fileOf(f format.Format, record *index.Record, version, name string) *index.File {
	for i := 0; record != nil && i < len(record.Releases); i++ {
		if file := record.Releases[i].File(name); file != nil && f.Compare(record.Releases[i].Version, version) == 0 {
			return file
		}
	}
	return nil
}

// stateOps brings one release of signed in step with the upstream.
func stateOps(f format.Format, offered, signed *index.Record, mine *index.Release) (ops []index.Op) {
	theirs := offered.Release(f, mine.Version)
	if theirs == nil || mine.State == index.Revoked {
		return nil
	}
	add := func(kind index.Kind, reason string, tags ...string) {
		ops = append(ops, index.Op{
			Kind: kind, Format: f.Name(), Name: signed.Name, Version: mine.Version, By: index.System, Reason: storable(reason), Tags: tags,
		})
	}
	switch {
	case theirs.State == index.Revoked:
		add(index.Revoke, theirs.Reason)
		return ops
	case theirs.State == index.Yanked && (mine.State != index.Yanked || theirs.Reason != "" && storable(theirs.Reason) != mine.Reason):
		add(index.Yank, theirs.Reason)
	case theirs.State == index.Live && mine.State != index.Live:
		add(index.Unyank, "")
	}
	if storable(theirs.Deprecated) != mine.Deprecated {
		add(index.Deprecate, theirs.Deprecated)
	}
	for _, tag := range slices.Sorted(maps.Keys(offered.Tags)) {
		if offered.Tags[tag] == theirs.Version && signed.Tags[tag] != mine.Version {
			add(index.Tag, "", tag)
		}
	}
	return ops
}

// storable makes an upstream's words fit for git.
func storable(reason string) string { return fmt.Sprintf("%.1000s", format.WithoutAddresses(reason)) }

// Change is a file that an upstream offers with other content than the history records.
type Change struct {
	Package  string // FORMAT:NAME
	File     string
	Offered  string // ALGORITHM:HEX
	Recorded string
	Noticed  time.Time
}

func (c Change) String() string {
	return fmt.Sprintf("the upstream changed %s of %s from %s to %s; the new content is refused", c.File, c.Package, c.Recorded, c.Offered)
}

// reportChange tells the log, the audit log and the index's managers, once for each new
// content. It returns the refusal.
func (o *origin) reportChange(ctx context.Context, signed *index.Record, changed Wanted, offered, recorded string) error {
	file := changed.Name
	change := Change{index.Ref{Format: signed.Format, Name: signed.Name}.String(), file, offered, recorded, time.Now()}
	var added int64
	err := o.db.Write(ctx, func(tx db.Querier) (err error) {
		added, err = tx.Exec(ctx, `INSERT INTO upstream_changes (index_name, package, file, offered, recorded, noticed)
			VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
			o.x.Name, change.Package, file, offered, recorded, change.Noticed.Unix())
		if added == 0 || err != nil {
			return err
		}
		return audit.Append(ctx, tx, audit.Row{
			Actor: index.System, Type: "upstream.changed", Target: change.Package + " " + file, Index: o.x.Name, Private: o.x.Settings().Private,
			Format: signed.Format, Package: signed.Name, Version: changed.Version, Before: audit.JSON(recorded), After: audit.JSON(offered),
		})
	})
	if added > 0 || err != nil {
		o.changes.Add(1)
		o.log.Error(change.String(), "index", o.x.Name, "error", err)
	}
	return index.Errorf(index.Untrusted, "%s, since the history of the index %s records the old; "+
		"choose another version, and tell the upstream's operator", change, o.x.Name)
}

// Changes returns the latest changes that were found in the upstreams of an index.
func (c *Cache) Changes(ctx context.Context, indexName string) ([]Change, error) {
	return db.All(ctx, c.db, func(c *Change) []any { return []any{&c.Package, &c.File, &c.Offered, &c.Recorded, db.Time(&c.Noticed)} },
		`SELECT package, file, offered, recorded, noticed FROM upstream_changes WHERE index_name = ?
			ORDER BY noticed DESC, package, file LIMIT 20`, indexName)
}

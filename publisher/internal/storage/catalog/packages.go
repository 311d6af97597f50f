package catalog

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Package is a line of the catalog.
type Package struct {
	Index   string    `json:"index"`
	Format  string    `json:"format"`
	Name    string    `json:"name"`
	Owner   string    `json:"owner,omitempty"`
	Version string    `json:"version,omitempty"`
	Summary string    `json:"summary,omitempty"`
	Updated time.Time `json:"updated,omitzero"`
}

// selectPackages returns the packages that meet a clause such as "WHERE owner = ?".
func (c Catalog) selectPackages(ctx context.Context, clause string, args ...any) ([]Package, error) {
	return db.All(ctx, c.DB, func(p *Package) []any {
		return []any{&p.Index, &p.Format, &p.Name, &p.Owner, &p.Version, &p.Summary, db.Time(&p.Updated)}
	}, `SELECT packages.index_name, packages.format, name, owner, version, summary, updated FROM packages `+clause, args...)
}

// Shown returns the release that stands for a package: the one tagged latest, else the
// latest, else the highest that is only yanked. It is nil if there is none.
func Shown(rules index.Rules, record *index.Record) *index.Release {
	if record == nil {
		return nil
	}
	for _, version := range []string{record.Tags["latest"], record.LatestFor(nil)} {
		if release := record.Release(rules, version); release != nil && release.State == index.Live {
			return release
		}
	}
	for _, release := range slices.Backward(record.Releases) {
		if release.State != index.Revoked {
			return release
		}
	}
	return nil
}

func listPackage(ctx context.Context, tx db.Querier, indexName string, change repo.EntryChange) error {
	id := change.Either().ID
	rules, err := formats.Rules(id.Format)
	if err != nil {
		return err
	}
	before, after := change.Records()
	shown := Shown(rules, after)
	err = syncSet(ctx, tx, dependencyKeys(rules, Shown(rules, before)), dependencyKeys(rules, shown),
		`INSERT INTO dependencies (needs, format, index_name, key) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`,
		`DELETE FROM dependencies WHERE needs = ? AND format = ? AND index_name = ? AND key = ?`, id.Format, indexName, id.Key)
	if err != nil {
		return err
	}
	if after == nil {
		_, err := tx.Exec(ctx, `DELETE FROM packages WHERE index_name = ? AND format = ? AND key = ?`, indexName, id.Format, id.Key)
		return err
	}
	if after.Owner != "" && (before == nil || before.Owner != after.Owner) {
		// So that after the loss of the database, nobody can claim an owner's name.
		if err := memberdb.ReserveIdentity(ctx, tx, after.Owner, after.Releases[0].Time()); err != nil {
			return err
		}
	}
	if shown == nil {
		shown = new(index.Release)
	}
	newest := slices.MaxFunc(after.Releases, func(a, b *index.Release) int { return a.Time().Compare(b.Time()) })
	_, err = tx.Exec(ctx, `INSERT INTO packages (index_name, format, key, name, owner, version, summary, updated)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (index_name, format, key) DO UPDATE
		SET name = excluded.name, owner = excluded.owner, version = excluded.version, summary = excluded.summary, updated = excluded.updated`,
		indexName, id.Format, id.Key, after.Name, after.Owner, shown.Version, fitColumn(shown.Summary), newest.Time().Unix())
	return err
}

// fitColumn makes text from a manifest fit a column: PostgreSQL takes no NUL, and no long key.
func fitColumn(text string) string {
	const longest = 500
	return strings.ToValidUTF8(strings.ReplaceAll(text[:min(len(text), longest)], "\x00", ""), "")
}

func dependencyKeys(rules index.Rules, release *index.Release) map[string]bool {
	keys := map[string]bool{}
	if release == nil {
		return keys
	}
	for _, dependency := range slices.Concat(release.Dependencies, release.Files[0].Dependencies) {
		if dependency.Kind != "dev" {
			keys[fitColumn(rules.Key(dependency.Name))] = true
		}
	}
	return keys
}

// syncSet runs insert for each value that a set gained and remove for each that it lost.
// The value is the first parameter, and rest follows.
func syncSet(ctx context.Context, tx db.Querier, before, after map[string]bool, insert, remove string, rest ...any) error {
	if err := execForDifference(ctx, tx, after, before, insert, rest); err != nil {
		return err
	}
	return execForDifference(ctx, tx, before, after, remove, rest)
}

func execForDifference(ctx context.Context, tx db.Querier, values, except map[string]bool, statement string, rest []any) error {
	for value := range values {
		if except[value] {
			continue
		}
		if _, err := tx.Exec(ctx, statement, append([]any{value}, rest...)...); err != nil {
			return err
		}
	}
	return nil
}

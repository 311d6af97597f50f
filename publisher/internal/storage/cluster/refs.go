package cluster

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// progress is how far an index has got: its row in refs. It is zero, but for the name, if there never was one.
type progress struct {
	name           string
	commit         string // the ref; empty once the index is deleted
	serial         int64
	since          int64  // tells a recreated index from the one before
	finished       string // the commit that the tree shows
	finishedSerial int64
	listed         string // the commit that the lists of all packages show
	treeVersion    int64  // rises whenever the tree has changed
	damaged        bool
}

const selectProgress = `SELECT index_name, commit_id, finished, listed, serial, since, finished_serial, touches, damaged FROM refs`

func (p *progress) columns() []any {
	return []any{&p.name, &p.commit, &p.finished, &p.listed, &p.serial, &p.since, &p.finishedSerial, &p.treeVersion, &p.damaged}
}

func (b *Backend) progress(ctx context.Context, name string) (progress, error) {
	p := progress{name: name}
	_, err := db.One(ctx, b.db, selectProgress+` WHERE index_name = ?`, name).Scan(p.columns()...)
	return p, err
}

func allProgress(ctx context.Context, q db.Querier) ([]progress, error) {
	return db.All(ctx, q, (*progress).columns, selectProgress)
}

// Indexes implements [sequencer.Backend]. The copies of the refs name those that the database has lost.
func (b *Backend) Indexes(ctx context.Context) ([]string, error) {
	names, err := db.Column[string](ctx, b.db, `SELECT index_name FROM refs WHERE commit_id <> ''`)
	if err != nil {
		return nil, err
	}
	err = b.bucket.Under(refsFolder).List(ctx, func(object bucket.Object) error {
		if index.CheckName(object.Key) == nil {
			names = append(names, object.Key)
		}
		return nil
	})
	slices.Sort(names)
	return slices.Compact(names), err
}

// Exists implements [sequencer.Backend].
func (b *Backend) Exists(ctx context.Context, _ sequencer.Instance, name string) (bool, error) {
	p, err := b.progress(ctx, name)
	return p.commit != "", err
}

// AllSettings implements [sequencer.Backend].
func (b *Backend) AllSettings(ctx context.Context, _ sequencer.Instance) ([]*index.Settings, error) {
	return parseColumn(ctx, b.db, index.ParseSettings, `SELECT settings FROM refs WHERE settings <> ''`)
}

// Deleted implements [sequencer.Backend].
func (b *Backend) Deleted(ctx context.Context, name string) (*index.Head, error) {
	var head string
	found, err := db.One(ctx, b.db, `SELECT last_head FROM refs WHERE index_name = ? AND commit_id = ''`, name).Scan(&head)
	if !found || err != nil {
		return nil, err
	}
	return index.ParseHead([]byte(head))
}

// Tombstones returns the last heads of deleted indexes.
func (b *Backend) Tombstones(ctx context.Context) ([]*index.Head, error) {
	return parseColumn(ctx, b.db, index.ParseHead, `SELECT last_head FROM refs WHERE commit_id = ''`)
}

func parseColumn[T any](ctx context.Context, q db.Querier, parse func([]byte) (T, error), query string) ([]T, error) {
	stored, err := db.Column[string](ctx, q, query)
	if err != nil {
		return nil, err
	}
	var values []T
	for _, data := range stored {
		value, err := parse([]byte(data))
		if err != nil {
			return nil, err
		}
		values = append(values, value)
	}
	return values, nil
}

// AheadOfCatalog implements [sequencer.Backend]. It looks inside a write, so as to come after
// any swap that is still on its way.
func (*Backend) AheadOfCatalog(ctx context.Context, _ sequencer.Instance, rows catalog.Catalog) (name string, err error) {
	err = rows.DB.WriteLazily(ctx, func(tx db.Querier) error {
		all, err := allProgress(ctx, tx)
		if err != nil {
			return err
		}
		cursors, err := catalog.Cursors(ctx, tx)
		if err != nil {
			return err
		}
		for _, p := range all {
			if p.commit != "" && p.commit != cursors[p.name] {
				name = p.name
				break
			}
		}
		return nil
	})
	return name, err
}

// ForgetRefs empties the refs in a copy of a cluster's database that is to serve one machine.
func ForgetRefs(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `DELETE FROM refs`)
	return err
}

// changeRef runs a statement that must find its row as the caller left it.
func (b *Backend) changeRef(ctx context.Context, statement string, args ...any) error {
	return b.db.Write(ctx, func(tx db.Querier) error { return changeOne(ctx, tx, statement, args...) })
}

func changeOne(ctx context.Context, tx db.Querier, statement string, args ...any) error {
	changed, err := tx.Exec(ctx, statement, args...)
	if err == nil && changed == 0 {
		return repo.ErrMoved
	}
	return err
}

package registry

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// markPrivate notes the packages that ask to be private in an index that is so anyway. Nothing else
// would tell a later promotion. It comes before the commit, so that no crash leaves a release unmarked.
func (r *Registry) markPrivate(ctx context.Context, x *sequencer.Index, write Write) error {
	if !x.Settings().Private || index.ParseName(x.Name).Identity != "" {
		return nil
	}
	var unmarked []index.Op
	for i, op := range write.Ops {
		if !write.Private[i] {
			continue
		}
		marked, err := r.hasMark(ctx, x, &index.Record{Format: op.Format, Name: op.Name, Owner: op.Owner})
		if err != nil {
			return err
		}
		if !marked {
			unmarked = append(unmarked, op)
		}
	}
	if len(unmarked) == 0 {
		return nil
	}
	if _, err := x.Try(sequencer.Write{Ops: write.Ops}); err != nil { // a refused write leaves no mark
		return err
	}
	return r.db.Write(ctx, func(tx db.Querier) error {
		for _, op := range unmarked {
			_, err := tx.Exec(ctx, `INSERT INTO private_marks (index_name, package, owner) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`,
				x.Name, markKey(op.Format, op.Name), op.Owner)
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// markKey takes a format that is known.
func markKey(format, name string) string {
	rules, _ := formats.Rules(format)
	return index.IDOf(rules, name).String()
}

// hasMark passes over the mark of a stranger who had the name before, as a volatile index allows.
func (r *Registry) hasMark(ctx context.Context, x *sequencer.Index, record *index.Record) (bool, error) {
	return db.One(ctx, r.db, `SELECT 1 FROM private_marks WHERE index_name = ? AND package = ? AND (owner = ? OR ?)`,
		x.Name, markKey(record.Format, record.Name), record.Owner, len(record.Transfers) > 0).Scan(new(int))
}

// ForgetMarks deletes the marks of an index that is being deleted.
func ForgetMarks(ctx context.Context, tx db.Querier, indexName string) error {
	_, err := tx.Exec(ctx, `DELETE FROM private_marks WHERE index_name = ?`, indexName)
	return err
}

// keptPrivate reports whether a release's package was sent as a private one, to an index or to one of its bases.
func (r *Registry) keptPrivate(ctx context.Context, source *sequencer.Index, found views.Found, version string) (bool, error) {
	if index.ParseName(source.Name).Identity != "" {
		return true, nil
	}
	family, err := r.access.Family(ctx, source)
	if err != nil {
		return false, err
	}
	for _, x := range family.Members {
		record, err := x.Tip().Record(index.IDOf(found.Format, found.Record.Name))
		if err != nil {
			return false, err
		}
		if record == nil || record.Owner != found.Record.Owner && record.Release(found.Format, version) == nil {
			continue
		}
		if index.ParseName(x.Name).Identity != "" {
			return true, nil
		}
		if marked, err := r.hasMark(ctx, x, record); marked || err != nil {
			return marked, err
		}
	}
	return false, nil
}

package delivery

import (
	"context"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// events is the audit log as a [hooks.Log].
type events struct {
	db      *db.DB
	indexes Indexes
}

func (e events) After(ctx context.Context, id int64, limit int) (list []hooks.Event, err error) {
	rows, err := audit.After(ctx, e.db, id, limit)
	if err != nil {
		return nil, err
	}
	visible := map[string]int64{} // serials by index
	for _, row := range rows {
		if row.Commit != "" && row.Serial > visible[row.Index] {
			serial, err := e.visibleSerial(ctx, row)
			if err != nil || row.Serial > serial {
				return list, err
			}
			visible[row.Index] = serial
		}
		list = append(list, hooks.Event{
			ID: row.ID, Time: row.Time, Actor: row.Actor, Type: row.Type, Target: row.Target,
			Index: row.Index, Private: row.Private, Identity: row.Identity, Format: row.Format, Package: row.Package, Version: row.Version,
			Before: row.Before, After: row.After, Commit: row.Commit, Serial: row.Serial,
		})
	}
	return list, nil
}

// visibleSerial returns how far readers can see a row's index. A commit's rows are stored
// before its files, and whoever hears of a release must be able to fetch it.
func (e events) visibleSerial(ctx context.Context, row audit.Row) (int64, error) {
	x, err := e.indexes.Find(ctx, row.Index)
	if err != nil {
		return 0, err
	}
	var visible int64
	if x != nil {
		visible = x.Tip().Head.Serial
	}
	if visible >= row.Serial {
		return visible, nil
	}
	cataloged, err := catalog.Catalog{DB: e.db}.CursorSerial(ctx, row.Index)
	if err != nil {
		return 0, err
	}
	// Nothing is on its way if the catalog no longer has the commit: the index was deleted.
	if cataloged < row.Serial {
		return row.Serial, nil
	}
	return visible, nil
}

package account

import (
	"context"
	"math"
	"strconv"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

func event(r audit.Row) api.AuditRow {
	return api.AuditRow{
		ID: r.ID, Time: r.Time, Actor: r.Actor, Type: r.Type, Target: r.Target, Index: r.Index, Private: r.Private, Identity: r.Identity,
		Format: r.Format, Package: r.Package, Version: r.Version, Before: r.Before, After: r.After, Commit: r.Commit, Serial: r.Serial,
	}
}

// Audit returns a page of the log, newest first.
func (s *Store) Audit(ctx context.Context, caller *Caller, filter AuditFilter, page Page) (api.AuditRows, error) {
	clause, args, err := s.auditClause(ctx, caller, filter)
	if err != nil {
		return api.AuditRows{}, err
	}
	below := int64(math.MaxInt64)
	if page.After != "" {
		if below, err = strconv.ParseInt(page.After, 10, 64); err != nil {
			return api.AuditRows{}, index.Errorf(index.Invalid, "after must be the next of an earlier page")
		}
	}
	rows, err := audit.Select(ctx, s.DB, clause+"id < ? ORDER BY id DESC LIMIT ?", append(args, below, page.size()+1)...)
	list := api.AuditRows{Rows: []api.AuditRow{}}
	rows, list.Next = cut(rows, page, func(r audit.Row) string { return strconv.FormatInt(r.ID, 10) })
	for _, row := range rows {
		list.Rows = append(list.Rows, event(row))
	}
	return list, err
}

// ExportAudit hands each row to take, oldest first, in bounded memory.
func (s *Store) ExportAudit(ctx context.Context, caller *Caller, filter AuditFilter, take func(api.AuditRow) error) error {
	clause, args, err := s.auditClause(ctx, caller, filter)
	if err != nil {
		return err
	}
	for last := int64(0); ; {
		rows, err := audit.Select(ctx, s.DB, clause+"id > ? ORDER BY id LIMIT ?", append(args, last, MaxPage)...)
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, row := range rows {
			if err := take(event(row)); err != nil {
				return err
			}
			last = row.ID
		}
	}
}

// pruneBatch keeps a transaction short, since every other write waits for it.
const pruneBatch = 20_000

// PruneAudit deletes the rows older than an age, but none that a hook has yet to deliver.
func (s *Store) PruneAudit(ctx context.Context, caller *Caller, olderThan time.Duration) (total api.Count, err error) {
	if err := s.mayAdminister(ctx, caller); err != nil {
		return total, err
	}
	if olderThan < time.Second {
		return total, index.Errorf(index.Invalid, "the age must be a second or more")
	}
	before := thisSecond().Add(-olderThan)
	for count := int64(pruneBatch); err == nil && count == pruneBatch; total.Count += count {
		err = s.DB.Write(ctx, func(tx db.Querier) (err error) {
			count, err = s.pruneSome(ctx, tx, caller.User, before)
			return err
		})
	}
	return total, err
}

func (s *Store) pruneSome(ctx context.Context, tx db.Querier, actor string, before time.Time) (count int64, err error) {
	floor := int64(math.MaxInt64)
	if s.AuditFloor != nil {
		if floor, err = s.AuditFloor(ctx, tx); err != nil {
			return 0, err
		}
	}
	const doomed = `id IN (SELECT id FROM audit WHERE time < ? AND id <= ? ORDER BY id LIMIT ?)`
	// A name that only the log knows, from before the loss of a database, must stay taken.
	if _, err := tx.Exec(ctx, `INSERT INTO users (name, email, state, created) SELECT actor, '', 'deleted', MIN(time) FROM audit WHERE `+doomed+`
		AND actor NOT IN ('', ?, ?) AND actor NOT IN (SELECT name FROM users) GROUP BY actor`, before.Unix(), floor, pruneBatch, index.System, anonymous); err != nil {
		return 0, err
	}
	if count, err = tx.Exec(ctx, `DELETE FROM audit WHERE `+doomed, before.Unix(), floor, pruneBatch); err != nil || count == 0 {
		return 0, err
	}
	return count, record(ctx, tx, audit.Row{Actor: actor, Type: "audit.prune", Target: before.Format(time.RFC3339), After: audit.JSON(api.Count{Count: count})})
}

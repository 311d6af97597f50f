// Package auditlog lets instance admins search, export and prune the audit log, which package audit stores.
package auditlog

import (
	"context"
	"math"
	"strconv"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Packages finds the rows of a package, by what others' tables hold.
type Packages struct {
	// Spellings returns the names under which the indexes hold the package with a key.
	Spellings func(ctx context.Context, q db.Querier, format, key string) ([]string, error)
	// Questions selects those that held back a write to a package, or to one version of it.
	Questions func(ctx context.Context, q db.Querier, format, name, version string) ([]audit.Subquery, error)
}

// Floor returns the last audit row that every hook has delivered.
type Floor func(ctx context.Context, q db.Querier) (int64, error)

// Service is the audit log as admins see it.
type Service struct {
	db            *db.DB
	readOnly      *readonly.Switch
	authenticator *authn.Authenticator
	packages      Packages
	floor         Floor
}

// New returns the service for a database.
func New(database *db.DB, readOnly *readonly.Switch, authenticator *authn.Authenticator, packages Packages, floor Floor) *Service {
	return &Service{database, readOnly, authenticator, packages, floor}
}

func toAPI(r audit.Row) api.AuditRow {
	return api.AuditRow{
		ID: r.ID, Time: r.Time, Actor: r.Actor, Type: r.Type, Target: r.Target, Index: r.Index, Private: r.Private, Identity: r.Identity,
		Format: r.Format, Package: r.Package, Version: r.Version, Before: r.Before, After: r.After, Commit: r.Commit, Serial: r.Serial,
	}
}

// List returns a page of the log, newest first.
func (s *Service) List(ctx context.Context, caller *account.Caller, typed AuditFilter, page account.Page) (api.AuditRows, error) {
	filter, err := s.prepare(ctx, caller, typed)
	if err != nil {
		return api.AuditRows{}, err
	}
	below := int64(math.MaxInt64)
	if page.After != "" {
		below, err = strconv.ParseInt(page.After, 10, 64)
		if err != nil {
			return api.AuditRows{}, index.Errorf(index.Invalid, "after must be the next of an earlier page")
		}
	}
	rows, err := filter.Newest(ctx, s.db, below, page.Size()+1)
	list := api.AuditRows{Rows: []api.AuditRow{}}
	rows, list.Next = account.Cut(rows, page, func(r audit.Row) string { return strconv.FormatInt(r.ID, 10) })
	for _, row := range rows {
		list.Rows = append(list.Rows, toAPI(row))
	}
	return list, err
}

// Export hands each row to take, oldest first, in bounded memory.
func (s *Service) Export(ctx context.Context, caller *account.Caller, typed AuditFilter, take func(api.AuditRow) error) error {
	filter, err := s.prepare(ctx, caller, typed)
	if err != nil {
		return err
	}
	var last int64
	for {
		rows, err := filter.Oldest(ctx, s.db, last, account.MaxPage)
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, row := range rows {
			if err := take(toAPI(row)); err != nil {
				return err
			}
			last = row.ID
		}
	}
}

// Types lists the types that the log has held lately, for a page to offer.
func (s *Service) Types(ctx context.Context, caller *account.Caller) ([]string, error) {
	if err := caller.RequireAdmin(); err != nil {
		return nil, err
	}
	return audit.RecentTypes(ctx, s.db)
}

// Package account is users, identities, their members, and the ways to log in.
//
// A method that takes a [Caller] checks that caller's rights, and read-only mode, itself.
package account

import (
	"cmp"
	"context"
	"crypto/subtle"
	"log/slog"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Store is the accounts in a database. It is safe for concurrent use, once its fields are set.
type Store struct {
	DB      *db.DB
	Policy  *policy.Policy
	Log     *slog.Logger
	Mail    *mail.Sender
	Limits  *ratelimit.Limiter
	SignOns *signon.Providers
	Secrets Sealer
	URL     string // the service's public one, for links

	// ReadsIndex refuses an index that is missing or not the caller's to read.
	ReadsIndex func(ctx context.Context, caller *Caller, name string) (*index.Settings, error)
	// ManagesIndex, if set, tells who besides instance admins sees and ends an index's tokens.
	ManagesIndex func(ctx context.Context, caller *Caller, name string) bool
	// AuditFloor, if set, returns the last audit row that every hook has delivered.
	AuditFloor func(ctx context.Context, q db.Querier) (int64, error)

	noted    notes
	readOnly atomic.Pointer[reading]
	posting  posting
}

// Sealer encrypts what the database must hold and the service must read back.
type Sealer interface {
	Seal(ctx context.Context, secret, purpose string) (string, error)
	Unseal(sealed, purpose string) (string, error)
}

// MaxPage is the most that one page of a list holds.
const MaxPage = 500

// Page selects a part of a list.
type Page struct {
	After string `query:"after" doc:"The next of the page before."`
	Limit int    `query:"limit" minimum:"0" maximum:"500" doc:"By default 100."`
}

func (p Page) size() int { return min(cmp.Or(max(p.Limit, 0), 100), MaxPage) }

// cut takes a list that was asked for with one item too many, and returns the page and its next.
func cut[T any](list []T, page Page, key func(T) string) ([]T, string) {
	if size := page.size(); len(list) > size {
		return list[:size], key(list[size-1])
	}
	return list, ""
}

// mayChange admits a person, with a login token, to a write.
func (s *Store) mayChange(ctx context.Context, caller *Caller) error {
	if err := caller.Require(Login); err != nil {
		return err
	}
	return s.Writable(ctx)
}

// mayAdminister admits an instance admin to a write.
func (s *Store) mayAdminister(ctx context.Context, caller *Caller) error {
	if err := caller.RequireAdmin(); err != nil {
		return err
	}
	return s.Writable(ctx)
}

// record appends the audit row of a change to accounts, which the public never hears of.
func record(ctx context.Context, tx db.Querier, row audit.Row) error {
	row.Private = true
	return audit.Append(ctx, tx, row)
}

func exists(ctx context.Context, q db.Querier, query string, args ...any) (bool, error) {
	var one int
	return db.One(ctx, q, `SELECT 1 FROM `+query+` LIMIT 1`, args...).Scan(&one)
}

func digest(secret string) string { return string(index.Sum([]byte(secret))) }

func same(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// checkText refuses what does not fit on one line.
func checkText(what, text string, limit int) error {
	if len(text) > limit || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return index.Errorf(index.Invalid, "%s must be one line of up to %d bytes", what, limit)
	}
	return nil
}

// words scans a column of words that spaces separate.
type words []string

func (w *words) Scan(value any) error {
	text, _ := value.(string)
	if *w = nil; text != "" {
		*w = strings.Split(text, " ")
	}
	return nil
}

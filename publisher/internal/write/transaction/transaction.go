// Package transaction publishes many releases at once: through a transaction, which is
// filled over any number of requests and lands as one commit, or from one bulk archive.
package transaction

import (
	"context"
	"encoding/json"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/storage/staging"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// keepClosed is how long a closed transaction answers a repeated close.
const keepClosed = 7 * 24 * time.Hour

// Access is the rights to indexes, as [access.Checker] decides them.
type Access interface {
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Publishable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Admit(ctx context.Context, caller *account.Caller, indexName string) error
	Writable(ctx context.Context) error
}

// Writer reads and commits releases, as [registry.Registry] does.
type Writer interface {
	Prepare(ctx context.Context, caller *account.Caller, indexName string, upload registry.Upload) (*registry.Prepared, error)
	Submit(ctx context.Context, caller *account.Caller, indexName string, write registry.Write) (*registry.Result, error)
}

// Downloads is the gate that an export passes.
type Downloads interface {
	Downloadable(ctx context.Context, caller *account.Caller, x *sequencer.Index) (views.Sieve, error)
}

// Options is what a [Service] is built from.
type Options struct {
	Policy    policy.Transactions
	Limits    policy.Limits
	DB        *db.DB
	Access    Access
	Writer    Writer
	Downloads Downloads
	Staging   *staging.Area
	Blobs     blob.Source
	TempDir   string
}

// Service is safe for concurrent use. Its methods check the caller's rights.
type Service struct {
	policy    policy.Transactions
	limits    policy.Limits
	db        *db.DB
	access    Access
	writer    Writer
	downloads Downloads
	staging   *staging.Area
	blobs     blob.Source
	tempDir   string
}

// New returns the transactions of a registry.
func New(o Options) *Service {
	return &Service{
		policy:    o.Policy,
		limits:    o.Limits,
		db:        o.DB,
		access:    o.Access,
		writer:    o.Writer,
		downloads: o.Downloads,
		staging:   o.Staging,
		blobs:     o.Blobs,
		tempDir:   o.TempDir,
	}
}

type row struct {
	api.Transaction
	revision int64
	summary  string
}

func selectRows(ctx context.Context, q db.Querier, clause string, args ...any) ([]row, error) {
	rows, err := db.All(ctx, q, func(t *row) []any {
		return []any{&t.ID, &t.Index, &t.Opener, db.Time(&t.Opened), &t.revision, &t.summary, &t.Count}
	}, `SELECT id, index_name, opener, opened, revision, summary,
		(SELECT COUNT(*) FROM transaction_manifests WHERE transaction_id = id) FROM transactions `+clause, args...)
	if err != nil {
		return nil, err
	}
	for i := range rows {
		rows[i].Bytes, err = staging.Size(ctx, q, rows[i].ID)
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// Exists implements [staging.Holders].
func Exists(ctx context.Context, q db.Querier, id string) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM transactions WHERE id = ?`, id).Scan(new(int))
}

func owns(caller *account.Caller, t row) bool {
	return t.Opener == caller.User && caller.Require(account.Publish) == nil && caller.CoversIndex(t.Index)
}

// find returns a transaction of the caller's, or with orAdmin anyone's for an instance admin.
func find(ctx context.Context, q db.Querier, caller *account.Caller, id string, orAdmin bool) (*row, error) {
	if err := caller.Require(account.Publish); err != nil {
		return nil, err
	}
	rows, err := selectRows(ctx, q, `WHERE id = ?`, id)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 || !owns(caller, rows[0]) && (!orAdmin || !caller.InstanceAdmin) {
		return nil, index.Errorf(index.NotFound, "%s has no transaction %q; see `granary transaction list`", caller.User, id)
	}
	t := &rows[0]
	if t.summary != "" {
		err = json.Unmarshal([]byte(t.summary), &t.Summary)
	}
	return t, err
}

func findOpen(ctx context.Context, q db.Querier, caller *account.Caller, id string, orAdmin bool) (*row, error) {
	t, err := find(ctx, q, caller, id, orAdmin)
	if err == nil && t.Summary != nil {
		err = index.Errorf(index.Conflict, "the transaction %s is closed; open another", id)
	}
	return t, err
}

func (t *row) audit(ctx context.Context, tx db.Querier, actor, verb string, after json.RawMessage) error {
	return audit.Append(ctx, tx, audit.Row{
		Actor: actor, Type: "transaction." + verb, Target: t.ID, Index: t.Index, Private: true, After: after,
	})
}

// Open starts a transaction, or returns the caller's open one with the same key. Either
// way it adds the manifests given.
func (s *Service) Open(ctx context.Context, caller *account.Caller, indexName string, request api.NewTransaction) (api.Transaction, error) {
	if err := s.access.Admit(ctx, caller, indexName); err != nil {
		return api.Transaction{}, err
	}
	t := &row{Transaction: api.Transaction{ID: staging.NewID(), Index: indexName, Opener: caller.User}}
	err := s.db.Write(ctx, func(tx db.Querier) error {
		same, err := selectRows(ctx, tx, `WHERE opener = ? AND closed = 0 AND index_name = ? AND resume_key = ? AND resume_key <> ''`,
			caller.User, indexName, request.Key)
		if err != nil {
			return err
		}
		if len(same) > 0 {
			t = &same[0]
			return s.addAudited(ctx, tx, t, request.Releases)
		}
		if err := s.insert(ctx, tx, t, request.Key); err != nil {
			return err
		}
		if _, err := s.add(ctx, tx, t, request.Releases); err != nil {
			return err
		}
		return t.audit(ctx, tx, caller.User, "open", nil)
	})
	if err != nil {
		return api.Transaction{}, err
	}
	return s.Status(ctx, caller, t.ID)
}

func (s *Service) insert(ctx context.Context, tx db.Querier, t *row, key string) error {
	var open int
	if _, err := db.One(ctx, tx, `SELECT COUNT(*) FROM transactions WHERE opener = ? AND closed = 0`, t.Opener).Scan(&open); err != nil {
		return err
	}
	if open >= s.policy.OpenPerUser {
		return index.Errorf(index.TooLarge, "%s has %d open transactions, which is the limit; "+
			"see `granary transaction list`, and close or abandon some", t.Opener, open)
	}
	_, err := tx.Exec(ctx, `INSERT INTO transactions (id, index_name, opener, resume_key, opened, revision, closed, summary)
		VALUES (?, ?, ?, ?, ?, 0, 0, '')`,
		t.ID, t.Index, t.Opener, key, time.Now().Unix())
	return err
}

// Status describes a transaction, to its opener or an instance admin.
func (s *Service) Status(ctx context.Context, caller *account.Caller, id string) (api.Transaction, error) {
	t, err := find(ctx, s.db, caller, id, true)
	if err != nil {
		return api.Transaction{}, err
	}
	if t.Summary != nil {
		return t.Transaction, nil
	}
	if !caller.InstanceAdmin { // what is needed tells what the index holds
		if _, err := s.access.Readable(ctx, caller, t.Index); err != nil {
			return api.Transaction{}, err
		}
	}
	_, err = s.fill(ctx, t)
	return t.Transaction, err
}

// fill reads a transaction's manifests and what it needs. It returns which files it has staged.
func (s *Service) fill(ctx context.Context, t *row) (staged map[index.Digest]bool, err error) {
	encoded, err := db.Column[[]byte](ctx, s.db, `SELECT manifest FROM transaction_manifests WHERE transaction_id = ?
		ORDER BY file_name, digest`, t.ID)
	if err != nil {
		return nil, err
	}
	t.Releases = make([]api.Manifest, len(encoded))
	for i, data := range encoded {
		if err := json.Unmarshal(data, &t.Releases[i]); err != nil {
			return nil, err
		}
	}
	claims, err := staging.Claims(ctx, s.db, t.ID)
	staged = map[index.Digest]bool{}
	for _, claim := range claims {
		staged[claim.SHA256] = claim.Stored
		if claim.Stored {
			continue
		}
		// Only what this index serves counts, so that a digest tells nothing of any other.
		users, err := catalog.Catalog{DB: s.db}.Users(ctx, t.Index, claim.SHA256)
		if err != nil {
			return nil, err
		}
		if len(users) == 0 {
			t.Needed = append(t.Needed, claim.SHA256)
		}
	}
	return staged, err
}

// List returns the caller's open transactions, or with everyones all, for an instance admin.
func (s *Service) List(ctx context.Context, caller *account.Caller, everyones bool) (api.Transactions, error) {
	list := api.Transactions{Transactions: []api.Transaction{}}
	if err := caller.Require(account.Publish); err != nil {
		return list, err
	}
	if everyones && !caller.InstanceAdmin {
		return list, index.Errorf(index.Forbidden, "only an instance admin lists everyone's transactions")
	}
	rows, err := selectRows(ctx, s.db, `WHERE closed = 0 AND (? OR opener = ?) ORDER BY opened, id`, everyones, caller.User)
	for _, t := range rows {
		if everyones || owns(caller, t) {
			list.Transactions = append(list.Transactions, t.Transaction)
		}
	}
	return list, err
}

// Abandon removes an open transaction and its files. Its opener or an instance admin may.
func (s *Service) Abandon(ctx context.Context, caller *account.Caller, id string) (api.Transaction, error) {
	if err := s.access.Writable(ctx); err != nil {
		return api.Transaction{}, err
	}
	var t *row
	var released []index.Digest
	err := s.db.Write(ctx, func(tx db.Querier) (err error) {
		t, err = findOpen(ctx, tx, caller, id, true)
		if err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `DELETE FROM transactions WHERE id = ?`, id)
		if err != nil {
			return err
		}
		released, err = empty(ctx, tx, id)
		if err != nil {
			return err
		}
		return t.audit(ctx, tx, caller.User, "abandon", nil)
	})
	if err != nil {
		return api.Transaction{}, err
	}
	s.staging.Drop(ctx, released)
	return t.Transaction, nil
}

func empty(ctx context.Context, tx db.Querier, id string) ([]index.Digest, error) {
	if _, err := tx.Exec(ctx, `DELETE FROM transaction_manifests WHERE transaction_id = ?`, id); err != nil {
		return nil, err
	}
	return staging.Release(ctx, tx, id)
}

// Sweep forgets transactions that were closed long ago.
func (s *Service) Sweep(ctx context.Context) error {
	return s.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `DELETE FROM transactions WHERE closed > 0 AND closed < ?`, time.Now().Add(-keepClosed).Unix())
		return err
	})
}

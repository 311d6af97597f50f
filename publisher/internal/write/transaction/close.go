package transaction

import (
	"context"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Close reads every archive, checks the caller's rights as they are now, and commits all
// the releases or none. After a refusal the transaction stays open. Closing again gives
// the same answer: before the row says so, because the repeated write changes nothing.
func (s *Service) Close(ctx context.Context, caller *account.Caller, id string, dryRun bool) (api.Summary, error) {
	t, err := find(ctx, s.db, caller, id, false)
	if err != nil {
		return api.Summary{}, err
	}
	if t.Summary != nil {
		return *t.Summary, nil
	}
	summary, err := s.commit(ctx, caller, t, dryRun)
	if err != nil {
		// Another request may have closed it, and taken the files from under this one.
		if t, again := find(ctx, s.db, caller, id, false); again == nil && t.Summary != nil {
			return *t.Summary, nil
		}
		return summary, err
	}
	if dryRun {
		return summary, nil
	}
	return summary, s.finish(context.WithoutCancel(ctx), t, summary)
}

func (s *Service) commit(ctx context.Context, caller *account.Caller, t *row, dryRun bool) (api.Summary, error) {
	if _, err := s.access.Publishable(ctx, caller, t.Index); err != nil {
		return api.Summary{}, err
	}
	staged, err := s.fill(ctx, t)
	switch {
	case err != nil:
		return api.Summary{}, err
	case len(t.Releases) == 0:
		return api.Summary{}, index.Errorf(index.Invalid, "the transaction %s is empty; add a release, or abandon it", t.ID)
	case len(t.Needed) > 0:
		return api.Summary{}, index.Errorf(index.Conflict, "the transaction %s still needs %d of its files, such as %s; upload them first",
			t.ID, len(t.Needed), t.Needed[0])
	}
	b := s.newBatch(caller, t.Index, dryRun)
	defer b.discard()
	err = b.prepare(ctx, t.Releases, func(digest index.Digest) (*blob.Staged, error) { return s.staging.Copy(ctx, digest, staged[digest]) })
	if err == nil {
		err = b.submitAtomically(ctx)
	}
	if err != nil {
		return api.Summary{}, err
	}
	return b.summary(), nil
}

// finish closes the row, unless manifests came in meanwhile: those wait for another close.
func (s *Service) finish(ctx context.Context, t *row, summary api.Summary) error {
	var released []index.Digest
	err := s.db.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, `UPDATE transactions SET closed = ?, summary = ? WHERE id = ? AND closed = 0 AND revision = ?`,
			time.Now().Unix(), string(audit.JSON(summary)), t.ID, t.revision)
		if err != nil || rows == 0 {
			return err
		}
		released, err = empty(ctx, tx, t.ID)
		if err != nil {
			return err
		}
		summary.Releases = nil
		return t.audit(ctx, tx, t.Opener, "close", audit.JSON(summary))
	})
	if err == nil {
		s.staging.Drop(ctx, released)
	}
	return err
}

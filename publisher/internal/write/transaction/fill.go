package transaction

import (
	"context"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/staging"
)

// Add puts manifests in a transaction. One for the same file replaces the earlier.
func (s *Service) Add(ctx context.Context, caller *account.Caller, id string, manifests []api.Manifest) (api.Transaction, error) {
	if _, err := s.findWritable(ctx, caller, id); err != nil {
		return api.Transaction{}, err
	}
	err := s.db.Write(ctx, func(tx db.Querier) error {
		t, err := findOpen(ctx, tx, caller, id, false)
		if err != nil {
			return err
		}
		return s.addAudited(ctx, tx, t, manifests)
	})
	if err != nil {
		return api.Transaction{}, err
	}
	return s.Status(ctx, caller, id)
}

func (s *Service) findWritable(ctx context.Context, caller *account.Caller, id string) (*row, error) {
	t, err := findOpen(ctx, s.db, caller, id, false)
	if err == nil {
		_, err = s.access.Publishable(ctx, caller, t.Index)
	}
	return t, err
}

func (s *Service) addAudited(ctx context.Context, tx db.Querier, t *row, manifests []api.Manifest) error {
	added, err := s.add(ctx, tx, t, manifests)
	if err != nil || len(added) == 0 {
		return err
	}
	if _, err := tx.Exec(ctx, `UPDATE transactions SET revision = revision + 1 WHERE id = ?`, t.ID); err != nil {
		return err
	}
	return t.audit(ctx, tx, t.Opener, "add", audit.JSON(added))
}

// add returns the names of the files whose manifests are new or changed.
func (s *Service) add(ctx context.Context, tx db.Querier, t *row, manifests []api.Manifest) (added []string, err error) {
	var files []api.Content
	for _, m := range manifests {
		if err := s.checkManifest(m); err != nil {
			return nil, err
		}
		rows, err := tx.Exec(ctx, `INSERT INTO transaction_manifests (transaction_id, digest, file_name, manifest) VALUES (?, ?, ?, ?)
			ON CONFLICT (transaction_id, digest, file_name) DO UPDATE SET manifest = excluded.manifest
			WHERE transaction_manifests.manifest <> excluded.manifest`,
			t.ID, string(m.SHA256), m.FileName, string(audit.JSON(m)))
		if err != nil {
			return nil, err
		}
		if rows > 0 {
			added = append(added, m.FileName)
			files = append(files, m.Contents()...)
		}
	}
	var count int
	if _, err := db.One(ctx, tx, `SELECT COUNT(*) FROM transaction_manifests WHERE transaction_id = ?`, t.ID).Scan(&count); err != nil {
		return nil, err
	}
	if err := s.checkCount(count); err != nil {
		return nil, err
	}
	return added, s.staging.Claim(ctx, tx, t.ID, t.Opener, files)
}

func (s *Service) checkCount(releases int) error {
	if limit := s.policy.Releases; releases > limit {
		return index.Errorf(index.TooLarge, "there are more than %d releases, which is the limit; send them in parts", limit)
	}
	return nil
}

func (s *Service) checkManifest(m api.Manifest) (err error) {
	const longestName, longestManifest = 255, 256 << 10
	limits := s.limits
	switch {
	case m.FileName == "" || len(m.FileName) > longestName || !utf8.ValidString(m.FileName) ||
		strings.ContainsFunc(m.FileName, unicode.IsControl):
		return index.Errorf(index.Invalid, "a manifest has the fileName %.300q; give the archive's name, of up to %d bytes",
			m.FileName, longestName)
	case !m.SHA256.Valid() || m.Size < 0 || m.Readme != nil && (!m.Readme.SHA256.Valid() || m.Readme.Size < 0):
		return index.Errorf(index.Invalid, "%s: each file needs its size, and its SHA-256 in lower-case hexadecimal", m.FileName)
	case m.Size > int64(limits.Upload):
		return index.Errorf(index.TooLarge, "%s has %d bytes, over the limit of %d; leave out large files", m.FileName, m.Size, limits.Upload)
	case m.Readme != nil && m.Readme.Size > int64(limits.Manifest):
		return index.Errorf(index.TooLarge, "%s: its README is over the limit of %d bytes; shorten it", m.FileName, limits.Manifest)
	case len(audit.JSON(m)) > longestManifest:
		return index.Errorf(index.TooLarge, "%s: its manifest is over the limit of %d bytes; send fewer tags or signatures",
			m.FileName, longestManifest)
	case m.Format == "":
		_, err = formats.ForFile(m.FileName)
	default:
		_, err = formats.Named(m.Format)
	}
	return err
}

// Upload stores a file that a manifest of the transaction names.
func (s *Service) Upload(
	ctx context.Context, caller *account.Caller, id string, digest index.Digest, content io.Reader,
) (api.Content, error) {
	want := api.Content{SHA256: digest}
	t, err := s.findWritable(ctx, caller, id)
	if err != nil {
		return want, err
	}
	size, claimed, err := staging.ClaimOn(ctx, s.db, id, digest)
	if err != nil {
		return want, err
	}
	want.Size = size
	if !claimed {
		return want, index.Errorf(index.NotFound, "no manifest of the transaction %s names the file %.64q; add one first", id, digest)
	}
	file, err := s.staging.Stage(io.LimitReader(content, want.Size+1))
	if err != nil {
		return want, err
	}
	defer file.Discard()
	if file.Digest != digest || file.Size != want.Size {
		return want, index.Errorf(index.Invalid, "the upload is not the %d bytes with the SHA-256 %s that its manifest names; "+
			"it changed or was cut off", want.Size, digest)
	}
	if err := s.staging.Put(ctx, file); err != nil {
		return want, err
	}
	return want, s.db.Write(ctx, func(tx db.Querier) error {
		if marked, err := staging.MarkStored(ctx, tx, id, digest); err != nil {
			return err
		} else if !marked {
			_, err := findOpen(ctx, tx, caller, id, false) // sent twice, or the transaction has ended
			return err
		}
		return t.audit(ctx, tx, caller.User, "upload", audit.JSON(want))
	})
}

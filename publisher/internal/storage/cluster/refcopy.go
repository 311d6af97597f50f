package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// refCopy is a ref as the bucket has it. It is written before any reader can see its commit.
type refCopy struct {
	Commit   string `json:"commit"` // empty for a deleted index
	Serial   int64  `json:"serial"`
	Since    int64  `json:"since,omitempty"`
	LastHead string `json:"lastHead,omitempty"`
}

func copyOfTip(tip *repo.Snapshot) refCopy {
	return refCopy{Commit: tip.Commit, Serial: tip.Head.Serial, Since: tip.Head.Since}
}

func copyOfDeleted(last *index.Head) refCopy {
	return refCopy{Serial: last.Serial, LastHead: string(last.Bytes())}
}

// rank orders copies: a deletion comes after the commit with its serial.
func (r refCopy) rank() int64 {
	if r.LastHead != "" {
		return 2*r.Serial + 1
	}
	return 2 * r.Serial
}

func (b *Backend) copyRef(ctx context.Context, name string, ref refCopy) error {
	data, _ := json.Marshal(ref) // strings and numbers always encode
	copies := bucket.Tree{Bucket: b.bucket.Under(refsFolder), Fenced: true}
	return copies.Write(ctx, ref.rank(), format.File{Path: name, Data: append(data, '\n')})
}

func (b *Backend) copiedRef(ctx context.Context, name string) (ref refCopy, err error) {
	data, err := b.bucket.Under(refsFolder).Read(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return ref, nil
	} else if err == nil {
		err = json.Unmarshal(data, &ref)
	}
	return ref, err
}

// adoptRef sets the ref in the database, which must be at from, to what a copy says.
func (b *Backend) adoptRef(ctx context.Context, name string, ref refCopy, from string) error {
	return b.db.Write(ctx, func(tx db.Querier) error {
		var since int64
		if _, err := db.One(ctx, tx, `SELECT since FROM refs WHERE index_name = ?`, name).Scan(&since); err != nil {
			return err
		}
		if from != "" && ref.Commit != "" && since != ref.Since { // the database also missed a deletion
			if err := catalog.Forget(ctx, tx, name); err != nil {
				return err
			}
		}
		return changeOne(ctx, tx, `INSERT INTO refs (index_name, commit_id, serial, since, last_head) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (index_name) DO UPDATE SET commit_id = excluded.commit_id, serial = excluded.serial, since = excluded.since,
				last_head = excluded.last_head, finished = '', finished_serial = 0, listed = '', settings = ''
			WHERE refs.commit_id = ?`, name, ref.Commit, ref.Serial, ref.Since, ref.LastHead, from)
	})
}

package sequencer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// The folders of a cluster's bucket. Only the first may be served.
const (
	publicTrees  = "site"
	privateTrees = "private"
	blobsFolder  = "blobs"
	stagedFolder = "staging"
	packsFolder  = "packs"
	refsFolder   = "refs"
	keysFolder   = "keys"
)

const (
	keysLock  = "keys"
	blobsLock = "blobs"
)

// Cluster is the [Backend] of several instances. The database has the refs and locks, and
// the bucket everything else. An instance's repositories are a cache.
type Cluster struct {
	db       *db.DB
	bucket   *bucket.Bucket
	vault    signer.Vault
	cache    string
	removing atomic.Pointer[db.Lease]
}

// NewCluster sends nothing. secret encrypts the private keys, and cache is a folder that
// this process has to itself.
func NewCluster(database *db.DB, b *bucket.Bucket, secret, cache string) *Cluster {
	return &Cluster{db: database, bucket: b, vault: newSealedVault(b.Under(keysFolder), secret), cache: cache}
}

// Check refuses a bucket that the instances cannot share.
func (c *Cluster) Check(ctx context.Context) error {
	if _, err := c.bucket.Read(ctx, importMarker); err == nil {
		return errors.New("a migration into this cluster has not finished; run `granary migrate` again")
	} else if !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; check the settings under [cluster], and that the bucket exists", err)
	}
	return c.bucket.CheckConditions(ctx, "probe")
}

// Shared implements [Backend].
func (*Cluster) Shared() bool { return true }

func (c *Cluster) cluster() *Cluster { return c }

// Vault implements [Backend].
func (c *Cluster) Vault() signer.Vault { return c.vault }

func (c *Cluster) blobs() bucket.Blobs { return bucket.Blobs{Bucket: c.bucket.Under(blobsFolder)} }

// Blobs implements [Backend].
func (c *Cluster) Blobs() blob.Store { return guardedBlobs{c.blobs(), c} }

// guardedBlobs stops removing once the lock that keeps commits out is lost.
type guardedBlobs struct {
	bucket.Blobs
	cluster *Cluster
}

func (g guardedBlobs) Remove(ctx context.Context, digest index.Digest) error {
	if lease := g.cluster.removing.Load(); lease != nil {
		if err := lease.Held(); err != nil {
			return err
		}
	}
	return g.Blobs.Remove(ctx, digest)
}

// Staging implements [Backend].
func (c *Cluster) Staging() blob.Store { return bucket.Blobs{Bucket: c.bucket.Under(stagedFolder)} }

// LockBlobs implements [Backend].
func (c *Cluster) LockBlobs(ctx context.Context, exclusive bool) (func(), error) {
	if !exclusive {
		lease, err := c.db.AcquireShared(ctx, blobsLock)
		return func() { _ = lease.Release() }, err
	}
	lease, err := c.db.Acquire(ctx, blobsLock)
	if err != nil {
		return nil, err
	}
	c.removing.Store(lease)
	return func() {
		c.removing.CompareAndSwap(lease, nil)
		_ = lease.Release() // each removal has checked it
	}, nil
}

// LockKeys implements [Backend].
func (c *Cluster) LockKeys(ctx context.Context) (func(), error) { return c.db.Lock(ctx, keysLock) }

// Indexes implements [Backend]. The copies of the refs name those that the database has lost.
func (c *Cluster) Indexes(ctx context.Context) ([]string, error) {
	names, err := db.Column[string](ctx, c.db, `SELECT index_name FROM refs WHERE commit_id <> ''`)
	if err != nil {
		return nil, err
	}
	err = c.bucket.Under(refsFolder).List(ctx, func(object bucket.Object) error {
		if index.CheckName(object.Key) == nil {
			names = append(names, object.Key)
		}
		return nil
	})
	slices.Sort(names)
	return slices.Compact(names), err
}

// Ledger implements [Backend]. It fills the cache before any lock is taken.
func (c *Cluster) Ledger(ctx context.Context, name string) (Ledger, error) {
	return c.ledger(ctx, name)
}

// Newest implements [Stores].
func (c *Cluster) Newest(ctx context.Context, name string) (*repo.Repo, *repo.Snapshot, error) {
	l, err := c.ledger(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	return tipOf(l.repo)
}

func (c *Cluster) cacheOf(name string) string { return filepath.Join(c.cache, name+".git") }

func (c *Cluster) treeFolder(settings *index.Settings) *bucket.Bucket {
	if settings.Private || settings.Partial() {
		return c.bucket.Under(privateTrees).Under(settings.Name)
	}
	return c.bucket.Under(publicTrees).Under(settings.Name)
}

// Tree implements [Backend].
func (c *Cluster) Tree(settings *index.Settings) site.Tree {
	return bucket.Tree{Bucket: c.treeFolder(settings), Settings: settings, Blobs: c.blobs(), Fenced: true}
}

// Top implements [Backend].
func (c *Cluster) Top() site.Tree { return bucket.Tree{Bucket: c.bucket.Under(publicTrees)} }

// Trusted implements [Backend]. A bucket loses no write, so only the generator and base URL count.
func (c *Cluster) Trusted(ctx context.Context, name, stamp string) (bool, error) {
	var maker string
	_, err := db.One(ctx, c.db, `SELECT maker FROM refs WHERE index_name = ?`, name).Scan(&maker)
	return maker != "" && strings.HasPrefix(stamp, maker+" "), err
}

// Trust implements [Backend].
func (*Cluster) Trust(context.Context, map[string]string) error { return nil }

// BaseURL returns the base URL of the trees, or "" if there is no one such.
func (c *Cluster) BaseURL(ctx context.Context) (string, error) {
	var maker string
	_, err := db.One(ctx, c.db, `SELECT maker FROM refs WHERE index_name = ?`, index.Main).Scan(&maker)
	_, url, _ := strings.Cut(maker, " ")
	return url, err
}

// Delete implements [Backend]. The caller holds the index's lock. The change of the ref is
// the moment of deletion; before it, a crash leaves an index whose tree is made again.
func (c *Cluster) Delete(ctx context.Context, last *repo.Snapshot) error {
	name, tree := last.Head.Index, c.treeFolder(last.Settings())
	if err := c.change(ctx, `UPDATE refs SET damaged = TRUE WHERE index_name = ? AND commit_id = ?`, name, last.Commit); err != nil {
		return err
	}
	if err := errors.Join(tree.Remove(ctx, index.HeadPath), tree.Empty(ctx)); err != nil {
		return err
	}
	err := c.change(ctx, `UPDATE refs SET commit_id = '', last_head = ?, finished = '', listed = '', settings = '', maker = '', damaged = FALSE
		WHERE index_name = ? AND commit_id = ?`, string(last.Head.Bytes()), name, last.Commit)
	if err == nil {
		err = c.copyRef(ctx, name, refCopy{Serial: last.Head.Serial, LastHead: string(last.Head.Bytes())})
	}
	if err == nil {
		_, err = c.removePacks(ctx, name, func(p storedPack) bool { return p.last <= last.Head.Serial })
	}
	return errors.Join(err, os.RemoveAll(c.cacheOf(name)))
}

// Deleted implements [Backend].
func (c *Cluster) Deleted(ctx context.Context, name string) (*index.Head, error) {
	var head string
	if found, err := db.One(ctx, c.db, `SELECT last_head FROM refs WHERE index_name = ? AND commit_id = ''`, name).Scan(&head); !found || err != nil {
		return nil, err
	}
	return index.ParseHead([]byte(head))
}

// Tombstones implements [Stores].
func (c *Cluster) Tombstones(ctx context.Context) (heads []*index.Head, err error) {
	stored, err := db.Column[string](ctx, c.db, `SELECT last_head FROM refs WHERE commit_id = ''`)
	for _, data := range stored {
		head, err := index.ParseHead([]byte(data))
		if err != nil {
			return nil, err
		}
		heads = append(heads, head)
	}
	return heads, err
}

// progress is how far an index has got. It is zero, but for the name, if there never was one.
type progress struct {
	name, commit, finished, listed         string
	serial, since, finishedSerial, touches int64
	damaged                                bool
}

const selectProgress = `SELECT index_name, commit_id, finished, listed, serial, since, finished_serial, touches, damaged FROM refs`

func (p *progress) columns() []any {
	return []any{&p.name, &p.commit, &p.finished, &p.listed, &p.serial, &p.since, &p.finishedSerial, &p.touches, &p.damaged}
}

func (c *Cluster) progress(ctx context.Context, name string) (progress, error) {
	p := progress{name: name}
	_, err := db.One(ctx, c.db, selectProgress+` WHERE index_name = ?`, name).Scan(p.columns()...)
	return p, err
}

func (c *Cluster) survey(ctx context.Context) ([]progress, error) {
	return db.All(ctx, c.db, (*progress).columns, selectProgress)
}

func (c *Cluster) allSettings(ctx context.Context) (all []*index.Settings, err error) {
	stored, err := db.Column[string](ctx, c.db, `SELECT settings FROM refs WHERE settings <> ''`)
	for _, data := range stored {
		settings, err := index.ParseSettings([]byte(data))
		if err != nil {
			return nil, err
		}
		all = append(all, settings)
	}
	return all, err
}

// change runs a statement that must find its row as the caller left it.
func (c *Cluster) change(ctx context.Context, statement string, args ...any) error {
	return c.db.Write(ctx, func(tx db.Querier) error { return changeOne(ctx, tx, statement, args...) })
}

func changeOne(ctx context.Context, tx db.Querier, statement string, args ...any) error {
	changed, err := tx.Exec(ctx, statement, args...)
	if err == nil && changed == 0 {
		err = repo.ErrMoved
	}
	return err
}

// checkCatalogCurrent looks inside a write, so as to come after any swap that is still on its way.
func (c *Cluster) checkCatalogCurrent(ctx context.Context) error {
	return c.db.WriteLazily(ctx, func(tx db.Querier) error {
		var name string
		found, err := db.One(ctx, tx, `SELECT r.index_name FROM refs r LEFT JOIN index_cursors c ON c.index_name = r.index_name
			WHERE r.commit_id <> '' AND r.commit_id <> COALESCE(c.commit_id, '')`).Scan(&name)
		if found {
			return errCatchingUp(name)
		}
		return err
	})
}

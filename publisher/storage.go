package publisher

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/cluster"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/local"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// storage is what a service keeps, on one machine or in a cluster.
type storage struct {
	db       *db.DB
	hub      *sequencer.Hub
	blobs    blob.Store
	staged   blob.Store // files that wait in a transaction, or for a vote
	top      site.Tree  // above the trees of the public indexes
	secrets  secrets.Sealer
	filesURL string // what the trees are made for
}

// backend is the stores of a data folder or of a cluster.
type backend interface {
	sequencer.Backend
	backup.Stores
}

// openStorage opens the database and the indexes.
func (s *Service) openStorage(ctx context.Context) error {
	if s.policy.Cluster.On() {
		return s.openCluster(ctx)
	}
	return s.openFolder(ctx)
}

func (s *Service) openFolder(ctx context.Context) error {
	if err := checkNotClustered(s.folder); err != nil {
		return err
	}
	hold, err := backup.ReadHold(s.folder)
	if err != nil {
		return err
	}
	var maySign func(context.Context) error
	if hold != nil {
		maySign = func(context.Context) error { return backup.ErrHeld }
	}
	if err := s.openDatabase(ctx); err != nil {
		return err
	}
	stores, err := local.Open(s.folder)
	if err != nil {
		return err
	}
	noted, _ := os.ReadFile(s.folder.BaseURL()) // a new folder has none
	filesURL := cmp.Or(s.policy.Server.FilesURL, s.url)
	if s.idle {
		filesURL = cmp.Or(string(noted), filesURL)
	}
	if err := s.openIndexes(ctx, stores, filesURL, maySign); err != nil {
		return err
	}
	if string(noted) == filesURL {
		return nil
	}
	return disk.WriteFile(s.folder.BaseURL(), []byte(filesURL), 0o600)
}

func (s *Service) openCluster(ctx context.Context) error {
	if exists(s.folder.Repo(index.Main)) && !exists(s.folder.Migrated()) {
		return index.Errorf(index.Conflict,
			"%s holds a registry of its own; move it into the cluster with `granary migrate`, or use another folder", s.folder)
	}
	stores, err := s.connectCluster(ctx)
	if err != nil {
		return err
	}
	if err := stores.Check(ctx); err != nil {
		return fmt.Errorf("the cluster's bucket: %w", err)
	}
	// Instances must agree on it, so their own addresses will not do.
	noted, err := stores.BaseURL(ctx)
	if err != nil {
		return err
	}
	filesURL := cmp.Or(s.policy.Server.FilesURL, s.url)
	if s.idle || s.policy.Server.PublicURL+s.policy.Server.FilesURL == "" {
		filesURL = cmp.Or(noted, filesURL)
	}
	if err := s.openIndexes(ctx, stores, filesURL, nil); err != nil {
		return err
	}
	// Where init says that the trust root is. No private key lies on an instance's disk.
	return s.folder.Keys().Write(signer.RootFile(1), s.hub.Keys().Chain()[0].Bytes())
}

// openIndexes is what every kind of storage has in common.
func (s *Service) openIndexes(ctx context.Context, stores backend, filesURL string, maySign func(context.Context) error) error {
	hub, err := sequencer.Open(ctx, sequencer.Options{
		Backend: stores,
		Catalog: catalog.Catalog{DB: s.db},
		BaseURL: filesURL,
		Log:     s.log,
		MaySign: maySign,
		Idle:    s.idle,
	})
	if err != nil {
		return err
	}
	s.onClose(func() error { return hub.Close(context.WithoutCancel(ctx)) })
	s.storage = storage{
		db:       s.db,
		hub:      hub,
		blobs:    stores.Blobs(),
		staged:   stores.Staging(),
		top:      stores.Top(),
		secrets:  secrets.NewSealer(stores.Vault(), s.db),
		filesURL: filesURL,
	}
	return nil
}

// connectCluster opens the stores of a cluster, and nothing in them.
func (s *Service) connectCluster(ctx context.Context) (*cluster.Backend, error) {
	settings := s.policy.Cluster
	b, err := bucket.Open(settings.BucketSettings())
	if err != nil {
		return nil, err
	}
	if err := s.openDatabase(ctx); err != nil {
		return nil, err
	}
	return cluster.New(cluster.Options{
		DB:         s.db,
		Bucket:     b,
		KeysSecret: string(settings.KeysSecret),
		Cache:      s.folder.ClusterCache(),
		Log:        s.log,
	}), nil
}

// openDatabase opens SQLite or PostgreSQL, and needs no lock on the folder.
func (s *Service) openDatabase(ctx context.Context) (err error) {
	switch url := string(s.policy.Cluster.Database); {
	case url == "":
		if !exists(s.folder.Database()) { // the log of a lost database must not meet a new one
			_ = os.Remove(s.folder.Database() + "-wal")
			_ = os.Remove(s.folder.Database() + "-shm")
		}
		s.db, err = db.OpenSQLite(ctx, s.folder.Database())
	case s.idle:
		s.db, err = db.AttachPostgres(ctx, url)
	default:
		s.db, err = db.OpenPostgres(ctx, url)
	}
	if err == nil {
		s.onClose(s.db.Close)
	}
	return err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// checkNotClustered keeps a folder from going on with a history that a cluster has taken over.
func checkNotClustered(folder layout.Folder) error {
	if exists(folder.Migrated()) || exists(folder.ClusterCache()) {
		return index.Errorf(index.Conflict, "%s belongs to a cluster; give the policy file that has its [cluster]", folder)
	}
	return nil
}

func (s *Service) lockFolder(context.Context) error {
	// A web server must be able to reach site/; everything else in it is closed.
	if err := disk.MkdirAll(string(s.folder), 0o755); err != nil {
		return err
	}
	lock, err := disk.Lock(string(s.folder))
	if err != nil {
		return err
	}
	s.onClose(lock.Close)
	return s.folder.Prepare()
}

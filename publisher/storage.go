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
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// migratedFile marks a data folder whose registry has moved into a cluster.
const migratedFile = "migrated"

// storage is what a service keeps, on one machine or in a cluster.
type storage struct {
	db      *db.DB
	hub     *sequencer.Hub
	blobs   blob.Store
	staged  blob.Store // files that wait in a transaction, or for a vote
	top     site.Tree  // above the trees of the public indexes
	secrets secrets.Sealer
}

// openStorage opens the database and the indexes.
func (s *Service) openStorage(ctx context.Context) error {
	open := s.openFolder
	if s.policy.Cluster.On() {
		open = s.openCluster
	}
	options, err := open(ctx)
	if err != nil {
		return err
	}
	options.Idle = s.idle
	if s.hub, err = sequencer.Open(ctx, options); err != nil {
		return err
	}
	s.blobs, s.staged, s.top, s.secrets = options.Backend.Blobs(), options.Backend.Staging(), options.Backend.Top(), s.hub
	s.onClose(func() error { return s.hub.Close(context.WithoutCancel(ctx)) })
	if s.policy.Cluster.On() {
		// Where init says that the trust root is. No private key lies on an instance's disk.
		return s.folder.Keys().Write(signer.RootFile(1), s.hub.Keys().Chain()[0].Bytes())
	}
	if noted, _ := os.ReadFile(s.folder.BaseURL()); string(noted) != s.hub.BaseURL {
		return disk.WriteFile(s.folder.BaseURL(), []byte(s.hub.BaseURL), 0o600)
	}
	return nil
}

// openDatabase opens SQLite or PostgreSQL, and needs no lock on the folder.
func (s *Service) openDatabase(ctx context.Context) (err error) {
	switch url := string(s.policy.Cluster.Database); {
	case url == "":
		if !exists(s.folder.Database()) { // the log of a lost database must not meet a new one
			_, _ = os.Remove(s.folder.Database()+"-wal"), os.Remove(s.folder.Database()+"-shm")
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
	if exists(folder.Path(migratedFile)) || exists(folder.Path("cache")) {
		return index.Errorf(index.Conflict, "%s belongs to a cluster; give the policy file that has its [cluster]", folder)
	}
	return nil
}

func (s *Service) openFolder(ctx context.Context) (options sequencer.Options, err error) {
	if err := checkNotClustered(s.folder); err != nil {
		return options, err
	}
	hold, err := backup.ReadHold(s.folder)
	if err != nil {
		return options, err
	}
	if err := s.openDatabase(ctx); err != nil {
		return options, err
	}
	backend, err := sequencer.OpenLocal(s.folder)
	options = s.hubOptions(backend)
	if hold != nil {
		options.MaySign = func(context.Context) error { return backup.ErrHeld }
	}
	if noted, _ := os.ReadFile(s.folder.BaseURL()); s.idle {
		options.BaseURL = cmp.Or(string(noted), options.BaseURL)
	}
	return options, err
}

// connectCluster opens the stores of a cluster, and nothing in them.
func (s *Service) connectCluster(ctx context.Context) (*sequencer.Cluster, error) {
	settings := s.policy.Cluster
	b, err := bucket.Open(settings.BucketSettings())
	if err != nil {
		return nil, err
	}
	if err := s.openDatabase(ctx); err != nil {
		return nil, err
	}
	return sequencer.NewCluster(s.db, b, string(settings.KeysSecret), s.folder.Path("cache")), nil
}

func (s *Service) openCluster(ctx context.Context) (options sequencer.Options, err error) {
	if exists(s.folder.Repo(index.Main)) && !exists(s.folder.Path(migratedFile)) {
		return options, index.Errorf(index.Conflict, "%s holds a registry of its own; move it into the cluster with `granary migrate`, or use another folder", s.folder)
	}
	cluster, err := s.connectCluster(ctx)
	if err != nil {
		return options, err
	}
	if err := cluster.Check(ctx); err != nil {
		return options, fmt.Errorf("the cluster's bucket: %w", err)
	}
	options = s.hubOptions(cluster)
	// Instances must agree on it, so their own addresses will not do.
	noted, err := cluster.BaseURL(ctx)
	if s.idle || s.policy.Server.PublicURL+s.policy.Server.FilesURL == "" {
		options.BaseURL = cmp.Or(noted, options.BaseURL)
	}
	return options, err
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

// hubOptions is what every kind of storage has in common.
func (s *Service) hubOptions(backend sequencer.Backend) sequencer.Options {
	return sequencer.Options{Backend: backend, Catalog: catalog.Catalog{DB: s.db}, BaseURL: cmp.Or(s.policy.Server.FilesURL, s.url), Log: s.log}
}

package publisher

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/local"
	"github.com/granary/granary/publisher/internal/storage/migrate"
	"github.com/granary/granary/signer"
)

// Backup writes a consistent copy of a registry, or of a cluster, to a file. It is safe while serving.
func Backup(ctx context.Context, config Config, file string, withKeys bool) (api.Backup, error) {
	p, err := config.policy()
	if err != nil {
		return api.Backup{}, err
	}
	if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
		return api.Backup{}, index.Errorf(index.Invalid, "%s is not a plain file; name the file to write", file)
	}
	r, err := attach(ctx, p)
	if err != nil {
		return api.Backup{}, err
	}
	defer r.Close()
	noted, _ := os.ReadFile(r.folder.BaseURL()) // without it, a restore goes by its policy
	source := backup.Source{Stores: r.backend, BaseURL: string(noted), CopyDatabase: r.copyDatabase}
	if r.cluster != nil {
		source.BaseURL, err = r.cluster.BaseURL(ctx)
		if err != nil {
			return api.Backup{}, err
		}
	}
	return backup.Write(ctx, source, file, withKeys)
}

func (r *attached) copyDatabase(ctx context.Context, path string) error {
	if r.cluster == nil {
		return db.CopySQLite(ctx, r.folder.Database(), path)
	}
	to, err := db.OpenSQLite(ctx, path)
	if err != nil {
		return err
	}
	_, err = db.Copy(ctx, r.db, to)
	return errors.Join(err, to.Close())
}

// RestoreOptions says what to restore, and how to go on from there.
type RestoreOptions struct {
	// File is the backup. Without it, an earlier restore of the folder goes on.
	File       string
	Trust      *signer.Root // optional: must be one of the backup's roots
	KeepTokens bool
	Keys       string // a folder of keys, for a backup that has none or older ones
	// From is a mirror to catch up from, by URL or data folder, and Token opens its private indexes.
	From, Token string
	// AcceptRollback gives up whatever has not caught up, under a new trust root.
	AcceptRollback bool
	SignWith       []string // as in [Rotation]
}

// Restore makes a single machine's data folder from a backup, and verifies it. The registry
// signs nothing until every index has caught up, or the rollback is accepted.
func Restore(ctx context.Context, config Config, options RestoreOptions) (result api.Restored, err error) {
	p, err := config.policy()
	if !exists(options.From) {
		err = errors.Join(err, policy.CheckURL("--from, unless it is a folder,", options.From))
	}
	if err != nil {
		return result, err
	}
	p.Cluster = policy.Cluster{}
	s, _ := idleService(p) // only a cluster's can fail
	defer func() { err = errors.Join(err, s.Close()) }()
	result.TokensEnded, err = s.unpack(ctx, options)
	if err != nil {
		return result, err
	}
	result.Waiting, result.Warnings, err = s.liftHold(ctx, options)
	if err != nil {
		if options.File != "" {
			err = fmt.Errorf("%w\nthe backup itself is restored; to go on, run this again without the file", err)
		}
		return result, err
	}
	if _, unusable := signer.Open(ctx, s.folder.Keys()); unusable != nil {
		result.Warnings = append(result.Warnings, "the service cannot start until it has its online keys: "+
			"give them with --keys DIR, or replace them with `granary trust rotate` once nothing waits")
	} else if err := s.openRestored(ctx, len(result.Waiting) > 0); err != nil {
		return result, err
	}
	result.Indexes, err = backup.Heads(ctx, local.Attach(s.folder))
	return result, err
}

// openRestored makes the trees and, unless the registry is held, signs the heads under the last trust root.
func (s *Service) openRestored(ctx context.Context, held bool) error {
	if err := s.openStorage(ctx); err != nil || held {
		return err
	}
	return s.hub.AdoptKeys(ctx)
}

// unpack locks the folder, and fills it if there is a file.
func (s *Service) unpack(ctx context.Context, options RestoreOptions) (int64, error) {
	if options.File == "" {
		if _, err := Data(s.folder).Indexes(); err != nil {
			return 0, index.Errorf(index.Invalid, "nothing has been restored into %s; name the backup file", s.folder)
		}
		if err := s.checkOwner(); err != nil {
			return 0, err
		}
		return 0, s.lockFolder(ctx)
	}
	file, err := os.Open(options.File)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	if err := disk.MkdirAll(string(s.folder), 0o755); err != nil {
		return 0, err
	}
	lock, err := disk.Lock(string(s.folder))
	if err != nil {
		return 0, err
	}
	s.onClose(lock.Close)
	ended, err := backup.Unpack(ctx, file, s.folder, backup.Options{Trust: options.Trust, KeepTokens: options.KeepTokens})
	if err != nil {
		return 0, fmt.Errorf("restoring %s: %w", options.File, err)
	}
	return ended, nil
}

func (s *Service) liftHold(ctx context.Context, options RestoreOptions) (waiting, problems []string, err error) {
	hold, err := backup.ReadHold(s.folder)
	if err == nil && options.Keys != "" {
		err = backup.TakeKeys(s.folder, options.Keys)
	}
	if err != nil || hold == nil {
		if err == nil && (options.From != "" || options.AcceptRollback) {
			problems = append(problems, "nothing was waiting, so nothing was done")
		}
		return []string{}, problems, err
	}
	if options.From != "" {
		problems, err = hold.CatchUp(ctx, s.folder, backup.Mirror{URL: options.From, Token: options.Token})
		if err != nil {
			return nil, nil, err
		}
	}
	if options.AcceptRollback && len(hold.Waiting) > 0 {
		// Readers take a lower serial only under a new root.
		err = Rotation{SignWith: options.SignWith}.apply(ctx, local.Attach(s.folder))
		if err == nil {
			hold.Waiting = nil
		}
	}
	errSave := hold.Save(s.folder) // also after an error, to keep what has caught up
	return append([]string{}, hold.Waiting...), problems, errors.Join(err, errSave)
}

// Migrate moves the registry in a data folder, whose service is stopped, into the empty
// cluster that the policy names. The folder is then good only as an instance's.
func Migrate(ctx context.Context, config Config) (result api.Migrated, err error) {
	p, err := config.policy()
	if err != nil {
		return result, err
	}
	if !p.Cluster.On() {
		return result, index.Errorf(index.Invalid, "the policy has no [cluster] to migrate into; give one that has with --policy")
	}
	single := *p
	single.Cluster = policy.Cluster{}
	from, err := attach(ctx, &single)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	if err := from.openForMigration(ctx); err != nil {
		return result, err
	}
	to, err := idleService(p)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, to.Close()) }()
	to.idle = false // the empty database needs its tables
	target, err := to.connectCluster(ctx)
	if err != nil {
		return result, err
	}
	markMigrated := func() error { return disk.WriteFile(from.folder.Migrated(), nil, 0o600) }
	move := migrate.Move{From: from.backend, FromDB: from.db, To: target, ToDB: to.db, Retire: markMigrated}
	result, err = move.Run(ctx)
	if err != nil {
		if exists(from.folder.Migrated()) {
			err = fmt.Errorf("%w; if the cluster does not start, delete %s and migrate again", err, from.folder.Migrated())
		}
		return result, err
	}
	if p.Server.PublicURL+p.Server.FilesURL == "" {
		p.Server.FilesURL = from.filesURL
	}
	_, err = adoptKeys.runHere(ctx, p) // opening makes the trees
	return result, err
}

func (r *attached) openForMigration(ctx context.Context) error {
	if err := r.lockFolder(ctx); err != nil {
		return err
	}
	if err := r.openStorage(ctx); err != nil {
		return err
	}
	return r.hub.MaySign(ctx)
}

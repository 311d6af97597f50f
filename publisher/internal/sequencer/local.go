package sequencer

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

// Folder is the layout of a data folder.
type Folder string

// Path joins names to the folder.
func (f Folder) Path(names ...string) string {
	return filepath.Join(append([]string{string(f)}, names...)...)
}

// Repo is the repository of an index.
func (f Folder) Repo(name string) string { return f.Path("indexes", name+".git") }

// Blobs is the blob store.
func (f Folder) Blobs() blob.Dir { return blob.Dir(f.Path("blobs")) }

// Keys is the vault.
func (f Folder) Keys() disk.Vault { return disk.Vault(f.Path("keys")) }

// Database is the SQLite file.
func (f Folder) Database() string { return f.Path("registry.db") }

// Temp holds uploads in progress, and is emptied at each start.
func (f Folder) Temp() string { return f.Path("tmp") }

// Tree is the static tree of an index. Only what anyone may read as it lies is under site/.
func (f Folder) Tree(settings *index.Settings) site.Dir {
	top := "site"
	if settings.Private || settings.Partial() {
		top = "private"
	}
	return site.Dir{Root: f.Path(top, settings.Name), Blobs: f.Blobs(), Link: true}
}

// Indexes names the folder's repositories.
func (f Folder) Indexes() ([]string, error) {
	entries, err := os.ReadDir(f.Path("indexes"))
	var names []string
	for _, entry := range entries {
		if name, found := strings.CutSuffix(entry.Name(), ".git"); found && index.CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, err
}

// Prepare makes what is missing of the folder, which the caller has locked.
func (f Folder) Prepare() error {
	err := errors.Join(os.RemoveAll(f.Temp()), disk.MkdirAll(f.Path("site"), 0o755))
	for _, name := range []string{"indexes", "blobs", "staging", "private", "tmp"} {
		err = errors.Join(err, disk.MkdirAll(f.Path(name), 0o700))
	}
	disk.RemoveTemps(f.Path("indexes"))
	return err
}

// BaseURL is the file that says which URL the trees were made for.
func (f Folder) BaseURL() string { return f.Path("base-url") }

func (f Folder) tombstone(name string) string { return f.Path("indexes", name+".deleted") }

func (f Folder) cleanStop() string { return f.Path("clean-stop.json") }

// Local is the [Backend] of one machine.
type Local struct {
	folder Folder
	blobs  sync.RWMutex
	stamps map[string]string // as the last run left them
}

// OpenLocal takes over a prepared folder.
func OpenLocal(folder Folder) (*Local, error) {
	l := &Local{folder: folder}
	if data, err := os.ReadFile(folder.cleanStop()); err == nil && json.Unmarshal(data, &l.stamps) != nil {
		l.stamps = nil
	}
	return l, disk.Remove(folder.cleanStop())
}

// Shared implements [Backend].
func (*Local) Shared() bool { return false }

// Vault implements [Backend].
func (l *Local) Vault() signer.Vault { return l.folder.Keys() }

// Blobs implements [Backend].
func (l *Local) Blobs() blob.Store { return l.folder.Blobs() }

// Staging implements [Backend].
func (l *Local) Staging() blob.Store { return blob.Dir(l.folder.Path("staging")) }

// LockBlobs implements [Backend].
func (l *Local) LockBlobs(_ context.Context, exclusive bool) (func(), error) {
	if exclusive {
		l.blobs.Lock()
		return l.blobs.Unlock, nil
	}
	l.blobs.RLock()
	return l.blobs.RUnlock, nil
}

// Indexes implements [Backend].
func (l *Local) Indexes(context.Context) ([]string, error) { return l.folder.Indexes() }

// Ledger implements [Backend].
func (l *Local) Ledger(_ context.Context, name string) (Ledger, error) {
	r, err := repo.Init(l.folder.Repo(name))
	return localLedger{r}, err
}

// Tree implements [Backend].
func (l *Local) Tree(settings *index.Settings) site.Tree { return l.folder.Tree(settings) }

// Top implements [Backend].
func (l *Local) Top() site.Tree { return site.Dir{Root: l.folder.Path("site")} }

// Trusted implements [Backend].
func (l *Local) Trusted(_ context.Context, name, stamp string) (bool, error) {
	return l.stamps[name] == stamp, nil
}

// Trust implements [Backend].
func (l *Local) Trust(_ context.Context, stamps map[string]string) error {
	err := errors.Join(site.SyncDisk(l.folder.Path("site")), site.SyncDisk(l.folder.Path("private")))
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	} else if err != nil {
		return err
	}
	data, _ := json.Marshal(stamps) // strings always encode
	return disk.WriteFile(l.folder.cleanStop(), data, 0o600)
}

// Delete implements [Backend]. The rename of the repository is the moment of deletion;
// before it, a crash leaves an index whose tree is made again.
func (l *Local) Delete(_ context.Context, last *repo.Snapshot) error {
	name := last.Head.Index
	if err := disk.WriteFile(l.folder.tombstone(name), last.Head.Bytes(), 0o600); err != nil {
		return err
	}
	tree := l.folder.Tree(last.Settings()).Root
	if err := errors.Join(disk.Remove(filepath.Join(tree, filepath.FromSlash(index.HeadPath))), os.RemoveAll(tree), disk.SyncDir(filepath.Dir(tree))); err != nil {
		return err
	}
	trash := l.folder.Path("indexes", disk.TempPrefix+name+"-"+last.Commit)
	if err := disk.Rename(l.folder.Repo(name), trash); err != nil {
		return err
	}
	return os.RemoveAll(trash)
}

// Deleted implements [Backend].
func (l *Local) Deleted(_ context.Context, name string) (*index.Head, error) {
	data, err := os.ReadFile(l.folder.tombstone(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return index.ParseHead(data)
}

type localLedger struct{ repo *repo.Repo }

func (l localLedger) Repo() *repo.Repo { return l.repo }

// Lock has nothing to do: the data folder's lock keeps other processes out.
func (localLedger) Lock(context.Context) (func(), error) { return func() {}, nil }

func (l localLedger) Ref(context.Context) (string, error) { return l.repo.Ref() }

func (l localLedger) CatchUp(context.Context) (string, error) {
	if err := l.repo.Settle(); err != nil {
		return "", err
	}
	return l.repo.Ref()
}

func (l localLedger) Store(_ context.Context, draft *repo.Draft) error {
	return l.repo.Store(draft.Pack)
}

func (l localLedger) Swap(_ context.Context, from, to string) error { return l.repo.Swap(from, to) }

// Package repo keeps an index in a bare git repository: it reads any commit as a
// [Snapshot], writes each new commit as one durable pack, and verifies history.
//
// go-git encodes and decodes the objects. Its storage is left aside, since that
// neither syncs, nor swaps refs atomically, nor allows concurrent reads.
// docs/format.md gives the layout.
package repo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/plumbing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

// Branch is the one ref of an index.
const Branch = "refs/heads/main"

// Automatic maintenance is off: only [Repo.Repack] knows a safe order for it.
const gitConfig = `[core]
	repositoryformatversion = 0
	bare = true
[gc]
	auto = 0
[maintenance]
	auto = false
`

// ErrMoved refuses a swap of the ref from a commit that it no longer names.
var ErrMoved = errors.New("the branch has moved")

// Repo is an open repository. It is safe for concurrent use, with one writing process.
type Repo struct {
	dir     string
	objects *objectStore
	packing sync.Mutex
	scratch bool // a clone that Close deletes

	refMu                   sync.Mutex
	stagedRef, stagedCommit string
}

// Init makes an empty repository in dir, whole or not at all, or opens the one there.
func Init(dir string) (*Repo, error) {
	if _, err := os.Stat(dir); err == nil {
		return Open(dir)
	}
	if err := disk.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return nil, err
	}
	temp, err := os.MkdirTemp(filepath.Dir(dir), disk.TempPrefix)
	if err != nil {
		return nil, err
	}
	err = writeSkeleton(temp)
	if err == nil {
		err = disk.Rename(temp, dir)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(temp))
	}
	return Open(dir)
}

func writeSkeleton(dir string) error {
	if err := disk.MkdirAll(filepath.Join(dir, "objects", "pack"), 0o755); err != nil {
		return err
	}
	if err := disk.MkdirAll(filepath.Join(dir, "refs", "heads"), 0o755); err != nil {
		return err
	}
	if err := disk.WriteFile(filepath.Join(dir, "config"), []byte(gitConfig), 0o644); err != nil {
		return err
	}
	return disk.WriteFile(filepath.Join(dir, "HEAD"), []byte("ref: "+Branch+"\n"), 0o644)
}

// Open opens a bare repository, or a clone with a work tree.
func Open(dir string) (*Repo, error) {
	if _, err := os.Stat(filepath.Join(dir, ".git", "objects")); err == nil {
		dir = filepath.Join(dir, ".git")
	}
	if _, err := os.Stat(filepath.Join(dir, "objects")); err != nil {
		return nil, fmt.Errorf("%s is not a git repository: %w", dir, err)
	}
	r := &Repo{dir: dir, objects: newObjectStore(filepath.Join(dir, "objects"))}
	return r, r.objects.rescan()
}

// OpenLocation opens a repository by its path, or clones one by its URL into a
// temporary folder that [Repo.Close] deletes.
func OpenLocation(ctx context.Context, location string, options git.CloneOptions) (*Repo, error) {
	if _, err := os.Stat(location); err == nil || !strings.Contains(location, ":") {
		return Open(location)
	}
	dir, err := os.MkdirTemp("", "granary-clone-")
	if err != nil {
		return nil, err
	}
	options.URL = location
	options.ReferenceName = Branch
	options.SingleBranch = true
	options.Tags = git.NoTags
	var r *Repo
	_, err = git.PlainCloneContext(ctx, dir, true, &options)
	if err == nil {
		r, err = Open(dir)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cloning the index: %w", err), os.RemoveAll(dir))
	}
	r.scratch = true
	return r, nil
}

// Dir is the repository's folder.
func (r *Repo) Dir() string { return r.dir }

// Close lets go of open files.
func (r *Repo) Close() error {
	r.objects.close()
	if r.scratch {
		return os.RemoveAll(r.dir)
	}
	return nil
}

// Ref returns the commit that the branch names, or "" before the first.
func (r *Repo) Ref() (string, error) {
	data, err := os.ReadFile(r.refPath())
	if errors.Is(err, fs.ErrNotExist) {
		return r.packedRef()
	}
	if err != nil {
		return "", err
	}
	commit := strings.TrimSpace(string(data))
	if !plumbing.IsHash(commit) {
		return "", fmt.Errorf("%s is damaged; write the newest commit's id into it, or restore a backup", r.refPath())
	}
	return commit, nil
}

func (r *Repo) refPath() string { return filepath.Join(r.dir, filepath.FromSlash(Branch)) }

func (r *Repo) packedRef() (string, error) {
	data, err := os.ReadFile(filepath.Join(r.dir, "packed-refs"))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	for line := range strings.Lines(string(data)) {
		if commit, found := strings.CutSuffix(strings.TrimSpace(line), " "+Branch); found {
			return commit, nil
		}
	}
	return "", err
}

// Swap moves the branch from one commit to another, durably. After an error other
// than [ErrMoved], it may name either: read it again.
func (r *Repo) Swap(from, to string) error {
	r.refMu.Lock()
	defer r.refMu.Unlock()
	current, err := r.Ref()
	if err != nil {
		return err
	}
	if current != from {
		return ErrMoved
	}
	if err := r.stageRef(to); err != nil {
		return err
	}
	defer r.dropStagedRef()
	if err := disk.Rename(r.stagedRef, r.refPath()); err != nil {
		return err
	}
	r.stagedRef = ""
	return nil
}

// stageRef has a synced file ready that names a commit. The caller holds refMu.
func (r *Repo) stageRef(commit string) (err error) {
	if r.stagedRef == "" || r.stagedCommit != commit {
		r.dropStagedRef()
		// It lies outside refs/, where git would take it for a branch.
		r.stagedRef, err = disk.WriteTemp(r.dir, []byte(commit+"\n"), 0o644)
		r.stagedCommit = commit
	}
	return err
}

func (r *Repo) dropStagedRef() {
	if r.stagedRef != "" {
		_ = os.Remove(r.stagedRef) // a leftover goes at the next start
		r.stagedRef = ""
	}
}

// Settle is for the writer after a crash or a failed write: it deletes what was
// half written, and makes durable whatever the branch names now.
func (r *Repo) Settle() error {
	r.packing.Lock()
	defer r.packing.Unlock()
	r.refMu.Lock()
	r.dropStagedRef()
	disk.RemoveTemps(r.dir)
	r.refMu.Unlock()
	r.objects.removeLeftovers()
	err := disk.SyncDir(r.objects.packDir)
	err = errors.Join(err, disk.SyncDir(filepath.Dir(r.refPath())))
	return errors.Join(err, r.objects.rescan())
}

// Tip returns the newest commit. Before the first, the error has the code [index.NotFound].
func (r *Repo) Tip() (*Snapshot, error) {
	commit, err := r.Ref()
	if err != nil {
		return nil, err
	}
	if commit == "" {
		return nil, index.Errorf(index.NotFound, "%s has no branch main, so it holds no index", r.dir)
	}
	return r.At(commit)
}

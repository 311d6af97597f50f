package repo

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/granary/granary/index/disk"
)

var durablePacks = []string{"-c", "core.fsync=pack,pack-metadata", "-c", "pack.writeReverseIndex=false"}

func (r *Repo) pipe(ctx context.Context, in io.Reader, out io.Writer, args ...string) error {
	var problems bytes.Buffer
	command := r.Git(ctx, slices.Concat(durablePacks, args)...)
	command.Stdin = in
	command.Stdout = out
	command.Stderr = &problems
	if err := command.Run(); err != nil {
		return fmt.Errorf("git %s: %w: %s", args[0], err, bytes.TrimSpace(problems.Bytes()))
	}
	return nil
}

func (r *Repo) packHistory(ctx context.Context, since, tip string, out io.Writer, destination string) error {
	revisions := tip + "\n"
	if since != "" {
		revisions += "^" + since + "\n"
	}
	return r.pipe(ctx, strings.NewReader(revisions), out, "pack-objects", "--quiet", "--revs",
		"--delta-base-offset", "--threads=1", "--window-memory=32m", destination)
}

// Export writes a pack of the commits after since, or all for "", up to tip. It needs git.
func (r *Repo) Export(ctx context.Context, since, tip string, out io.Writer) error {
	return r.packHistory(ctx, since, tip, out, "--stdout")
}

// Import checks and adds a pack, durably. It needs git.
func (r *Repo) Import(ctx context.Context, pack io.Reader) error {
	if err := r.pipe(ctx, pack, io.Discard, "index-pack", "--stdin"); err != nil {
		return err
	}
	if err := disk.SyncDir(r.objects.packDir); err != nil {
		return err
	}
	return r.objects.rescan()
}

// ParentOf returns the parent of a commit, or "". It reads no other object.
func (r *Repo) ParentOf(id string) (string, error) {
	commit, err := r.commit(id)
	if err != nil {
		return "", err
	}
	return parentOf(commit), nil
}

// Prune leaves only the objects of the history, and so drops those of commits that never
// landed. The bulk is packed while writes go on. For the rest it calls pause, which must
// run its argument while no commit is being made. It needs git.
func (r *Repo) Prune(ctx context.Context, pause func(func() error) error) error {
	packUpToRef := func(since string) (tip, base string, err error) {
		tip, err = r.Ref()
		if err != nil || tip == since {
			return tip, "", err
		}
		var name strings.Builder
		err = r.packHistory(ctx, since, tip, &name, filepath.Join("objects", "pack", "pack"))
		if err == nil {
			err = disk.SyncDir(r.objects.packDir)
		}
		return tip, filepath.Join(r.objects.packDir, "pack-"+strings.TrimSpace(name.String())), err
	}
	r.packing.Lock()
	packed, bulk, err := packUpToRef("")
	r.packing.Unlock()
	if err != nil || packed == "" {
		return err
	}
	return pause(func() error {
		r.packing.Lock()
		defer r.packing.Unlock()
		_, rest, err := packUpToRef(packed)
		if err == nil {
			err = r.objects.rescan()
		}
		all, _ := r.objects.splitPacks(true)
		if err != nil || !slices.Contains(all, bulk) { // a repack has merged it with others
			return err
		}
		return r.objects.replace(slices.DeleteFunc(all, func(base string) bool { return base == bulk || base == rest }), bulk)
	})
}

package repo

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/granary/granary/index/disk"
)

// Packs is the number of packs, each of which a look-up may have to ask.
func (r *Repo) Packs() int {
	r.objects.mu.RLock()
	defer r.objects.mu.RUnlock()
	return len(r.objects.packs)
}

// Git returns a git command on the repository, deaf to the user's own configuration.
func (r *Repo) Git(ctx context.Context, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, "git", args...)
	command.Dir = r.dir
	command.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "GIT_") })
	command.Env = append(command.Env, "GIT_DIR=.", "GIT_CONFIG_NOSYSTEM=1", "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_TERMINAL_PROMPT=0")
	return command
}

// Repack merges the small packs, or with all every pack, while reads and writes go on.
// Each pack that stays is at least twice all smaller ones together, so an object is
// rewritten a logarithmic number of times. It needs git.
func (r *Repo) Repack(ctx context.Context, all bool) error {
	r.packing.Lock()
	defer r.packing.Unlock()
	if err := r.objects.rescan(); err != nil {
		return err
	}
	merged, kept := r.objects.splitPacks(all)
	if len(merged) < 2 {
		return nil
	}
	var list, name bytes.Buffer
	for _, base := range merged {
		list.WriteString(filepath.Base(base) + ".pack\n")
	}
	for _, base := range kept { // or git would walk the whole history
		list.WriteString("^" + filepath.Base(base) + ".pack\n")
	}
	// Deltas are made anew, since a small pack seldom holds a record's version before.
	err := r.pipe(ctx, &list, &name, "pack-objects", "--quiet", "--stdin-packs", "--no-reuse-delta",
		"--delta-base-offset", "--threads=1", "--window-memory=32m", filepath.Join("objects", "pack", "pack"))
	if err != nil {
		return err
	}
	// git syncs the new pack but not its name, which must last before any other goes.
	if err := disk.SyncDir(r.objects.packDir); err != nil {
		return err
	}
	result := filepath.Join(r.objects.packDir, "pack-"+strings.TrimSpace(name.String()))
	return r.objects.replace(slices.DeleteFunc(merged, func(base string) bool { return base == result }), result)
}

func (s *objectStore) splitPacks(all bool) (merged, kept []string) {
	s.mu.RLock()
	packs := slices.Clone(s.packs)
	s.mu.RUnlock()
	slices.SortFunc(packs, func(a, b *pack) int { return a.count() - b.count() })
	var bases []string
	smaller, end := 0, 0
	for i, p := range packs {
		if all || p.count() < 2*smaller {
			end = i + 1
		}
		bases = append(bases, p.base)
		smaller += p.count()
	}
	return bases[:end], bases[end:]
}

// replace puts one pack in the place of those merged into it.
func (s *objectStore) replace(merged []string, result string) error {
	p, err := openPack(result)
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.packs = slices.DeleteFunc(s.packs, func(old *pack) bool {
		gone := old.base == result || slices.Contains(merged, old.base)
		if gone {
			old.close()
		}
		return gone
	})
	s.packs = slices.Insert(s.packs, 0, p)
	s.mu.Unlock()
	for _, base := range merged {
		for _, extension := range []string{".idx", ".pack", ".rev"} {
			if failed := os.Remove(base + extension); !errors.Is(failed, fs.ErrNotExist) {
				err = errors.Join(err, failed)
			}
		}
	}
	return err
}

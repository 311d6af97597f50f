package repo_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

var jsonID = index.ID{Format: "generic", Key: "acme/json"}

func must[T any](value T, err error) T { return indextest.Must(value, err) }

func edit(kind index.Kind, version string) index.Op {
	return index.Op{Kind: kind, Format: "generic", Name: "acme/json", Version: version, By: "admin", Owner: "acme"}
}

func started(t *testing.T) *indextest.Index {
	x := indextest.New(t.TempDir(), index.Settings{Name: "main"})
	t.Cleanup(func() { x.Repo.Close() })
	must(x.Commit(x.Generic("acme/json", "1.0.0", "one"), x.Generic("acme/core", "1.0.0", "core")))
	return x
}

// verify reads the repository afresh, as a stranger would.
func verify(t *testing.T, x *indextest.Index, seen ...*index.Head) (repo.Verified, error) {
	r := must(repo.Open(x.Repo.Dir()))
	defer r.Close()
	tip, err := r.Tip()
	if err != nil {
		return repo.Verified{}, err
	}
	return r.Verify(t.Context(), tip, repo.Verification{Trust: x.Keys.Chain()[0], Seen: seen})
}

func git(t *testing.T, r *repo.Repo, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath("git"); err != nil {
		t.Skip("git is not on PATH")
	}
	output, err := r.Git(t.Context(), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("git %v: %v\n%s", args, err, output)
	}
	return string(output)
}

func TestHistoryVerifiesAcrossRotationAndAClockSetBack(t *testing.T) {
	x := started(t)
	must(x.Commit(x.Generic("acme/json", "0.9.0", "old"), edit(index.Yank, "0.9.0"), edit(index.Revoke, "1.0.0")))
	x.Keys = must(x.Keys.Rotate(t.Context(), signer.Rotation{Head: must(signer.GenerateKey()), Commit: true}, x.Now))
	x.Now = x.Now.Add(-time.Hour)
	must(x.Commit(edit(index.Unyank, "0.9.0"), edit(index.Yank, "0.9.0")))
	if verified, err := verify(t, x); err != nil || verified != (repo.Verified{Commits: 4, Operations: 8}) {
		t.Fatalf("%+v, %v", verified, err)
	}
}

// lie makes a release look absent, so that the model lets it be published again.
type lie struct{ index.State }

func (lie) Record(index.ID) (*index.Record, error) { return nil, nil }

func TestVerifyRejectsWhatTheRightKeysSignedAgainstTheRules(t *testing.T) {
	tampered := func(alter func(*index.Record)) func(*indextest.Index) {
		return func(x *indextest.Index) {
			change := x.Tip.NewChange(x.Keys.Chain().Last(), x.Now)
			must(change.Apply(x.Generic("acme/json", "1.1.0", "two")))
			record := change.Records()[jsonID]
			first := *record.Releases[0]
			first.Files, record.Releases[0] = slices.Clone(first.Files), &first
			alter(record)
			x.Land(change)
		}
	}
	forged := func(serial int64, shift time.Duration, ops ...func(*indextest.Index) index.Op) func(*indextest.Index) {
		return func(x *indextest.Index) {
			change := index.NewChange(lie{x.Tip}, formats.Rules, serial, x.Now.Add(shift))
			for _, op := range ops {
				must(change.Apply(op(x)))
			}
			x.Land(change)
		}
	}
	refresh := func(*indextest.Index) index.Op { return index.Op{Kind: index.Refresh, By: "admin"} }
	for name, c := range map[string]struct {
		want string
		do   func(*indextest.Index)
	}{
		"a released file altered in passing": {"acme,json.json is not what", tampered(func(r *index.Record) {
			r.Releases[0].Files[0].SHA256 = index.Sum(nil)
		})},
		"a release dropped in passing": {"is not what", tampered(func(r *index.Record) { r.Releases = r.Releases[1:] })},
		"an owner changed in passing":  {"is not what", tampered(func(r *index.Record) { r.Owner = "thief" })},
		"a version published again": {"never changes", forged(3, 0, func(x *indextest.Index) index.Op {
			return x.Generic("acme/json", "1.0.0", "evil")
		})},
		"a skipped serial": {"the history leads to", forged(9, 0, refresh)},
		"an earlier time": {"goes back in time", func(x *indextest.Index) {
			forged(3, 2*time.Hour, refresh)(x)
			forged(4, time.Hour, refresh)(x)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			x := started(t)
			c.do(x)
			must(x.Commit(refresh(x))) // a sound commit on top hides nothing
			if _, err := verify(t, x); index.CodeOf(err) != index.Untrusted || !strings.Contains(err.Error(), c.want) {
				t.Fatalf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestVerifyRejectsARewrittenHistory(t *testing.T) {
	x := started(t)
	fork := x.Tip
	honest := must(x.Commit(edit(index.Yank, "1.0.0"))).To
	must(0, x.Repo.Swap(honest.Commit, fork.Commit))
	x.Tip = fork
	if _, err := verify(t, x, honest.Head); !errors.Is(err, repo.ErrNotAncestor) {
		t.Errorf("rolled back: %v", err)
	}
	must(x.Commit(x.Generic("acme/json", "2.0.0", "other")))
	if _, err := verify(t, x, honest.Head); !errors.Is(err, repo.ErrNotAncestor) {
		t.Errorf("against a head seen before: %v", err)
	}
	_, err := x.Repo.Verify(t.Context(), x.Tip, repo.Verification{Trust: x.Keys.Chain()[0], Since: honest})
	if !errors.Is(err, repo.ErrNotAncestor) {
		t.Errorf("against a commit verified before: %v", err)
	}
	_, err = x.Repo.Verify(t.Context(), x.Tip, repo.Verification{Trust: started(t).Keys.Chain()[0]})
	if index.CodeOf(err) != index.Untrusted {
		t.Errorf("against another registry's root: %v", err)
	}
	if err := x.Repo.Swap(honest.Commit, fork.Commit); !errors.Is(err, repo.ErrMoved) {
		t.Errorf("a swap from a stale commit: %v", err)
	}
}

func TestReadsAndWritesGoOnWhileRepacking(t *testing.T) {
	x := started(t)
	git(t, x.Repo, "version")
	var readers sync.WaitGroup
	for i := range 60 {
		must(x.Commit(x.Generic("acme/json", fmt.Sprintf("2.%d.0", i), fmt.Sprint(i)), x.Generic(fmt.Sprint("acme/p", i), "1.0.0", "same")))
		if i%10 == 0 {
			readers.Go(func() {
				if err := x.Repo.Repack(t.Context(), false); err != nil {
					t.Error(err)
				}
			})
			dir, trust, commit := x.Repo.Dir(), x.Keys.Chain()[0], x.Tip.Commit
			readers.Go(func() {
				other := must(repo.Open(dir))
				defer other.Close()
				if _, err := other.Verify(t.Context(), must(other.At(commit)), repo.Verification{Trust: trust}); err != nil {
					t.Error(err)
				}
			})
		}
	}
	readers.Wait()
	must(0, x.Repo.Repack(t.Context(), true))
	if verified, err := verify(t, x); err != nil || verified.Commits != 62 || x.Repo.Packs() != 1 {
		t.Fatalf("%+v in %d packs: %v", verified, x.Repo.Packs(), err)
	}
	git(t, x.Repo, "fsck", "--strict")
}

func TestAwkwardNamesGiveSafePaths(t *testing.T) {
	x := started(t)
	names := []string{"nul", "com1.x", "JSONStream", "jsonstream", "a.", "@acme/" + strings.Repeat("n", 200)}
	for _, name := range names {
		op := x.Generic(name, "1.0.0", name)
		op.Format = "npm"
		must(x.Commit(op))
	}
	seen := map[string]bool{}
	for path := range strings.Lines(git(t, x.Repo, "ls-tree", "-r", "--name-only", "main", "packages/npm")) {
		base := strings.ToLower(filepath.Base(strings.TrimSpace(path)))
		if seen[base] || len(base) > 255 || strings.HasPrefix(base, "nul.") || strings.HasPrefix(base, "com1.") ||
			strings.ContainsAny(base, `<>:"\|?*`) {
			t.Errorf("%s is not safe", path)
		}
		seen[base] = true
	}
	if len(seen) != len(names) {
		t.Errorf("the paths are %v", seen)
	}
}

func FuzzDamagedPack(f *testing.F) {
	x := indextest.New(f.TempDir(), index.Settings{Name: "main"})
	for i := range 5 {
		must(x.Commit(x.Generic("acme/json", fmt.Sprint("1.0.", i), "text")))
	}
	if x.Repo.Repack(f.Context(), true) != nil {
		f.Skip("git is not on PATH")
	}
	x.Repo.Close()
	files := must(filepath.Glob(filepath.Join(x.Repo.Dir(), "objects", "pack", "pack-*")))
	f.Add(uint16(12), []byte{0xff, 0xff, 0xff}, true)
	f.Add(uint16(1028), []byte{0x7f}, false)
	f.Fuzz(func(t *testing.T, offset uint16, damage []byte, inPack bool) {
		path := files[map[bool]int{true: 1}[inPack]]
		sound := must(os.ReadFile(path))
		damaged := slices.Clone(sound)
		copy(damaged[int(offset)%len(damaged):], damage)
		must(0, errors.Join(os.Chmod(path, 0o644), os.WriteFile(path, damaged, 0o644)))
		defer func() { must(0, os.WriteFile(path, sound, 0o644)) }()
		r, err := repo.Open(x.Repo.Dir())
		if err != nil {
			return
		}
		defer r.Close()
		if tip, err := r.Tip(); err == nil {
			if record, err := tip.Record(jsonID); err == nil && (record == nil || len(record.Releases) != 5) {
				t.Fatalf("damage gave the wrong record %+v", record)
			}
		}
	})
}

package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// maxEvidence bounds the refused commits kept of one index. The first ones say the most.
const maxEvidence = 50

// errReplaced means that a sound history takes the place of the one held.
var errReplaced = errors.New("the index was replaced")

// refusal is why a commit is not taken. Fetching it again changes nothing.
type refusal struct {
	error
	commit  string
	head    index.Digest // that was on offer with it
	checked time.Time
}

func (r *refusal) Unwrap() error { return r.error }

// verify checks a fetched commit. One that does not hold gives a [refusal].
func (r *replica) verify(ctx context.Context, commit string) (*repo.Snapshot, error) {
	tip, err := r.repo.At(commit)
	if err == nil {
		err = r.check(ctx, tip)
	}
	_, onDisk := errors.AsType[*fs.PathError](err)
	switch {
	case err == nil || onDisk || ctx.Err() != nil || errors.Is(err, errReplaced):
		return tip, err
	case errors.Is(err, signer.ErrNewerFormat):
		err = fmt.Errorf("%w on this mirror, which serves its last good state until then", err)
	default:
		err = index.Errorf(index.Untrusted, "refused commit %s: %w; the last good state is still served", commit, err)
	}
	kept, failed := r.keepEvidence(ctx, commit, tip, err)
	if failed != nil {
		return nil, errors.Join(err, fmt.Errorf("keeping the evidence: %w", failed))
	}
	return nil, &refusal{error: fmt.Errorf("%w; the evidence is in %s", err, kept), commit: commit}
}

func (r *replica) check(ctx context.Context, tip *repo.Snapshot) error {
	if tip.Head.Index != r.name {
		return fmt.Errorf("the repository holds the index %s; name that with --index", tip.Head.Index)
	}
	if err := r.mirror.roots.admit(tip); err != nil {
		return err
	}
	held := r.served.Load()
	last, err := r.lastHead()
	if err != nil {
		return err
	}
	if held != nil {
		last = held.tip.Head
	}
	against := repo.Verification{Trust: tip.Chain[0]} // admit tied the chain to the trust file
	if last == nil || !r.recreates(tip.Head, last) {
		err = r.checkContinues(ctx, tip, last, against)
		if !errors.Is(err, repo.ErrNotAncestor) || last == nil || tip.Head.Root <= last.Root {
			return err
		}
		if !r.mirror.options.AcceptRollback {
			return fmt.Errorf("%w, under a new trust root; if the operator restored a backup, run the mirror once with --accept-rollback", err)
		}
	}
	_, err = r.repo.Verify(ctx, tip, against)
	if err == nil && held != nil {
		r.mirror.options.Log.Warn("another history takes the place of the index; the old one stays under retired/", "index", r.name)
		return errReplaced
	}
	return err
}

// recreates reports whether a head is of an index made after that of last was deleted.
func (r *replica) recreates(head, last *index.Head) bool {
	return r.name != index.Main && head.Since > last.Serial
}

func (r *replica) checkContinues(ctx context.Context, tip *repo.Snapshot, last *index.Head, against repo.Verification) error {
	held := r.served.Load()
	if last != nil {
		against.Seen = []*index.Head{last}
		if tip.Head.Since != last.Since {
			return repo.ErrNotAncestor
		}
	}
	if held == nil {
		against.Since = r.verified
	} else {
		// The tree's trie spares reading the whole index, but damage to it is no evidence.
		against.Since = held.tip
		quick := against
		quick.Nodes = held.site.Nodes(ctx)
		if _, err := r.repo.Verify(ctx, tip, quick); err == nil || errors.Is(err, repo.ErrNotAncestor) {
			return err
		}
	}
	_, err := r.repo.Verify(ctx, tip, against)
	return err
}

// keepEvidence keeps a refused commit under a ref, and the two heads with the reason in a folder.
func (r *replica) keepEvidence(ctx context.Context, commit string, tip *repo.Snapshot, reason error) (string, error) {
	all := r.mirror.folder.path("evidence", r.name)
	dir := filepath.Join(all, commit)
	if _, err := os.Stat(filepath.Join(dir, "reason.txt")); err == nil {
		return dir, nil
	}
	if kept, _ := os.ReadDir(all); len(kept) >= maxEvidence {
		return all, nil
	}
	_, err := git(ctx, r.repo, map[string]string{"core.fsync": "reference"}, "update-ref", refusedRefs+commit, commit)
	if failed := disk.MkdirAll(dir, 0o700); failed != nil {
		return dir, errors.Join(err, failed)
	}
	if tip != nil {
		err = errors.Join(err, disk.WriteFile(filepath.Join(dir, "refused-head.json"), tip.Head.Bytes(), 0o600))
	}
	if held := r.served.Load(); held != nil {
		err = errors.Join(err, disk.WriteFile(filepath.Join(dir, "verified-head.json"), held.tip.Head.Bytes(), 0o600))
	}
	text := fmt.Sprintf("%s\n%s\n\nThe commit is %s in %s.\n", time.Now().UTC().Format(time.RFC3339), reason, refusedRefs+commit, r.repo.Dir())
	return dir, errors.Join(err, disk.WriteFile(filepath.Join(dir, "reason.txt"), []byte(text), 0o600))
}

package releases

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// unguarded shows the model no key lists, as a thief's patched server would.
type unguarded struct{ *repo.Snapshot }

func (unguarded) KeyList(string) (*index.KeyList, error) { return nil, nil }

// forge makes a commit with all the server's keys, in the data folder of a stopped service.
func (r registry) forge(t *testing.T, write func(change *index.Change, tip *repo.Snapshot)) {
	repository := must(repo.Open(filepath.Join(r.Data, "indexes", "main.git")))
	defer repository.Close()
	tip, keys := must(repository.Tip()), must(signer.Open(t.Context(), disk.Vault(filepath.Join(r.Data, "keys"))))
	change := index.NewChange(unguarded{tip}, formats.Rules, tip.Head.Serial+1, time.Now())
	write(change, tip)
	draft := must(tip.Draft(change, keys, func(digest index.Digest) ([]byte, error) {
		return os.ReadFile(filepath.Join(r.Data, "site", "main", index.ObjectPath(digest)))
	}))
	e2e.Must(t, repository.Store(draft.Pack))
	e2e.Must(t, repository.Swap(tip.Commit, draft.Delta.To.Commit))
}

// forgedRelease stores acme/json 1.6.6, and returns the operation that publishes it.
func (r registry) forgedRelease(t *testing.T, owner string, keys ...*signer.Key) index.Op {
	archive, generic := sample.Generic("acme/json", "1.6.6", ""), must(formats.Named("generic"))
	staged := must(blob.Stage(t.TempDir(), bytes.NewReader(archive.Data), 1<<20))
	pkg := must(format.Inspect(generic, format.Upload{Name: archive.FileName, Content: staged, Size: staged.Size, SHA256: staged.Digest}))
	e2e.Must(t, blob.Dir(filepath.Join(r.Data, "blobs")).Put(t.Context(), staged))
	file := &pkg.Release.Files[0]
	file.Signatures = must(index.SignRelease(generic, pkg.Name, &pkg.Release, keys...))[file.Name]
	return index.Op{Kind: index.Publish, Format: "generic", Name: pkg.Name, Version: "1.6.6", By: "admin", Owner: owner, Release: &pkg.Release}
}

// forgedKeys lists one key in a list that follows previous, or that starts afresh if that is nil.
func forgedKeys(change *index.Change, previous *index.KeyList, key *signer.Key) {
	list := &index.KeyList{
		Index: "main", Identity: "acme", Number: 1, Time: change.Time(), Threshold: 1,
		PerFile: 1, Keys: []index.MaintainerKey{{PublicKey: key.Public()}},
	}
	list.Signatures = must(list.Statement().Sign(key))
	must(change.Apply(index.Op{Kind: index.SetKeys, By: "admin", Owner: "acme", Keys: list}))
	if stored := change.KeyLists()["acme"]; previous != nil {
		stored.Number, stored.Previous, stored.Earlier = 2, previous.Digest(), []index.KeyList{*previous}
		stored.Signatures = must(stored.Statement().Sign(key))
	}
}

func TestAStolenServerIsRefused(t *testing.T) {
	t.Parallel()
	thief := must(signer.GenerateKey())
	type forgery struct {
		write                  func(t *testing.T, r registry, change *index.Change, tip *repo.Snapshot)
		verifySays, clientSays string
	}
	release := forgery{func(t *testing.T, r registry, change *index.Change, _ *repo.Snapshot) {
		must(change.Apply(r.forgedRelease(t, "acme", thief)))
	}, "requires 1 of its maintainers' keys", "acme/json 1.6.6: the identity acme requires 1"}
	nextList := func(_ *testing.T, _ registry, change *index.Change, tip *repo.Snapshot) {
		forgedKeys(change, must(tip.KeyList("acme")), thief)
	}
	for name, forgeries := range map[string][]forgery{
		"a release, and then a key list that it would meet": {
			release,
			{nextList, release.verifySays, "must be signed by 1 of the keys of list 1"},
		},
		"a key list alone": {{nextList, "must be signed by 1 of the keys of list 1", "must be signed by 1 of the keys of list 1"}},
		"a key list that starts afresh, with a release": {{func(t *testing.T, r registry, change *index.Change, _ *repo.Snapshot) {
			forgedKeys(change, nil, thief)
			must(change.Apply(r.forgedRelease(t, "acme", thief)))
		}, "does not name list 1 as its predecessor", "no key list of acme that descends from list 1"}},
		"a transfer, with a release": {{func(t *testing.T, r registry, change *index.Change, _ *repo.Snapshot) {
			transfer := index.Op{Kind: index.Transfer, Format: "generic", Name: "acme/json", By: "admin", Owner: "acme", To: "other"}
			must(change.Apply(transfer, r.forgedRelease(t, "other")))
		}, "of the keys of acme must sign this", "signed no transfer"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := registry{Service: e2e.Start(t, e2e.Options{Alone: true})}
			key, project := r.newKey(t), r.consumer(t)
			r.Granary(t, "key", "set", "acme", "--add", key, "--key", key)
			r.Granary(t, "publish", "--key", key, e2e.Project(t, "acme/json", "1.0.0", ""))
			project.Run(t, "granary", "install")
			lock, verify := lockOf(project), []string{"verify", "--repo", r.URL + "/main.git", "--trust", r.Trust}
			r.Granary(t, verify...)
			for _, f := range forgeries {
				e2e.Must(t, r.Stop())
				r.forge(t, func(change *index.Change, tip *repo.Snapshot) { f.write(t, r, change, tip) })
				r.Serve(t)
				r.Fails(t, f.verifySays, "granary", verify...)
				// On another machine: the lockfile is all that it has seen.
				project.With("GRANARY_HOME="+t.TempDir()).Fails(t, f.clientSays, "granary", "update")
				project.With("GRANARY_HOME="+t.TempDir()).Run(t, "granary", "install", "--locked")
				same(t, "the lockfile", lockOf(project), lock)
			}
		})
	}
}

// withoutRules shows the model no approval rules, and the commit the settings as they are.
type withoutRules struct {
	*repo.Snapshot
	hidden *bool
}

func (w withoutRules) Settings() *index.Settings {
	if settings := *w.Snapshot.Settings(); *w.hidden {
		settings.Approvals = nil
		return &settings
	}
	return w.Snapshot.Settings()
}

func TestVerifyRefusesAMatchingActionWithoutATally(t *testing.T) {
	t.Parallel()
	r := registry{Service: e2e.Init(t, e2e.Options{Policy: twoPeople, Alone: true})}
	r.forge(t, func(change *index.Change, tip *repo.Snapshot) {
		hidden := true
		*change = *index.NewChange(withoutRules{tip, &hidden}, formats.Rules, change.Serial(), change.Time())
		must(change.Apply(r.forgedRelease(t, "acme")))
		hidden = false
	})
	r.Fails(t, "needs approval by a vote, and has no tally",
		"granary", "verify", "--repo", filepath.Join(r.Data, "indexes", "main.git"), "--trust", r.Trust)
}

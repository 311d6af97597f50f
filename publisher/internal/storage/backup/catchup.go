package backup

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/local"
	"github.com/granary/granary/signer"
)

// Mirror is a host that serves /INDEX.git and /INDEX/v1/blobs, or a mirror's data folder. Nothing from it is believed
// without the registry's own signatures.
type Mirror struct {
	URL   string // or a path
	Token string // for private indexes
}

func (m Mirror) isFolder() bool { return !strings.Contains(m.URL, "://") }

// CatchUp takes from a mirror the commits and blobs that came after the backup, also of
// public indexes made since, and takes those indexes off the hold. It returns why others stay.
func (h *Hold) CatchUp(ctx context.Context, folder layout.Folder, mirror Mirror) (problems []string, err error) {
	mirror.URL = strings.TrimRight(mirror.URL, "/")
	if mirror.isFolder() {
		mirror.URL, err = filepath.Abs(mirror.URL)
		if err != nil {
			return nil, err
		}
	}
	listed, err := mirror.indexes(ctx)
	if err != nil {
		return nil, fmt.Errorf("%w; --from takes the URL of a `granary mirror` that is serving, or its data folder", err)
	}
	h.Waiting = slices.Compact(slices.Sorted(slices.Values(append(h.Waiting, listed...))))
	for _, name := range slices.Clone(h.Waiting) {
		if err := mirror.catchUp(ctx, folder, name); err != nil {
			problems = append(problems, fmt.Sprintf("index %s has not caught up: %v", name, err))
		} else {
			h.Waiting = slices.DeleteFunc(h.Waiting, func(waiting string) bool { return waiting == name })
		}
	}
	err = dropRetiredKeys(folder)
	return problems, errors.Join(ctx.Err(), err)
}

func (m Mirror) indexes(ctx context.Context) (names []string, err error) {
	if m.isFolder() {
		return layout.Folder(m.URL).Indexes()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, m.URL+"/"+index.ListingPath, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var listing index.Listing
	if response.StatusCode == http.StatusOK {
		err = json.NewDecoder(io.LimitReader(response.Body, maxSmallFile)).Decode(&listing)
	}
	if response.StatusCode != http.StatusOK || err != nil {
		return nil, fmt.Errorf("%s is no list of indexes (%s)", request.URL.Redacted(), response.Status)
	}
	for _, listed := range listing.Indexes {
		if index.CheckName(listed.Name) == nil && !listed.Partial {
			names = append(names, listed.Name)
		}
	}
	return names, nil
}

func (m Mirror) fetch(ctx context.Context, r *repo.Repo, name string) (*repo.Snapshot, error) {
	location := m.URL + "/" + name + ".git"
	if m.isFolder() {
		location = layout.Folder(m.URL).Repo(name)
	}
	command := r.Git(ctx, "-c", "fetch.unpackLimit=1", "-c", "core.fsync=pack,pack-metadata", "-c", "http.followRedirects=false",
		"fetch", "--quiet", "--no-tags", "--", location, repo.Branch)
	if m.Token != "" { // where no list of processes shows it
		command.Env = append(command.Env,
			"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=http.extraHeader", "GIT_CONFIG_VALUE_0=Authorization: Bearer "+m.Token)
	}
	if output, err := command.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("the mirror does not give it (%s); for a private index, give --from a copy of the mirror's data folder",
			bytes.TrimSpace(output))
	}
	fetched, err := os.ReadFile(filepath.Join(r.Dir(), "FETCH_HEAD"))
	commit, _, _ := strings.Cut(string(fetched), "\t")
	if err == nil && commit == "" {
		err = errors.New("the mirror's clone is too shallow to reach back to the backup")
	}
	if err != nil {
		return nil, err
	}
	if err := r.Settle(); err != nil {
		return nil, err
	}
	return r.At(commit)
}

func (m Mirror) catchUp(ctx context.Context, folder layout.Folder, name string) error {
	chain, err := signer.ReadChain(folder.Keys())
	if err != nil {
		return err
	}
	r, err := repo.Init(folder.Repo(name))
	if err != nil {
		return err
	}
	defer r.Close()
	ours, err := r.Tip()
	if index.CodeOf(err) == index.NotFound {
		var last *index.Head
		last, err = local.Attach(folder).Deleted(ctx, name)
		ours = r.Empty(last)
	}
	if err != nil {
		return err
	}
	theirs, err := m.fetch(ctx, r, name)
	if err != nil {
		return err
	}
	against := repo.Verification{Trust: chain[0]}
	recreated := ours.Commit != "" && theirs.Head.Since > ours.Head.Serial
	switch {
	case theirs.Head.Index != name || !chain.Has(theirs.Chain.Last()) && !theirs.Chain.Has(chain.Last()):
		return index.Errorf(index.Untrusted, "the mirror has another index or another registry")
	case ours.Commit == "" && ours.Head != nil && theirs.Head.Serial <= ours.Head.Serial:
		return nil // it was deleted, and the mirror has not heard
	case ours.Commit != "" && theirs.Head.Serial < ours.Head.Serial:
		return fmt.Errorf("the mirror is at serial %d, behind the backup's %d, so it cannot say what came later",
			theirs.Head.Serial, ours.Head.Serial)
	case ours.Commit != "" && !recreated:
		against.Since = ours
	}
	if verified, err := r.Verify(ctx, theirs, against); err != nil {
		return err
	} else if verified.Shallow {
		return errors.New("the mirror lacks its early history")
	}
	if err := m.fetchBlobs(ctx, folder, theirs); err != nil {
		return err
	}
	for _, root := range theirs.Chain[min(len(chain), len(theirs.Chain)):] {
		if err := folder.Keys().Write(signer.RootFile(root.Number), root.Bytes()); err != nil {
			return err
		}
	}
	if recreated {
		if err := forget(ctx, folder, name); err != nil {
			return err
		}
	}
	return r.Swap(ours.Commit, theirs.Commit)
}

func forget(ctx context.Context, folder layout.Folder, name string) error {
	database, err := db.OpenSQLite(ctx, folder.Database())
	if err != nil {
		return err
	}
	err = database.Write(ctx, func(tx db.Querier) error { return catalog.Forget(ctx, tx, name) })
	return errors.Join(err, database.Close())
}

func (m Mirror) fetchBlobs(ctx context.Context, folder layout.Folder, tip *repo.Snapshot) error {
	var source blob.Source = blob.Web{URL: m.URL + "/" + tip.Head.Index + "/v1/blobs", Token: m.Token}
	if m.isFolder() {
		source = layout.Folder(m.URL).Blobs()
	}
	fetches, ctx := errgroup.WithContext(ctx)
	fetches.SetLimit(8)
	err := eachStored(ctx, tip, func(what string, digest index.Digest) error {
		if _, err := os.Stat(folder.Blobs().Path(digest)); err == nil {
			return nil
		}
		fetches.Go(func() error {
			content, err := source.Read(ctx, digest)
			if err != nil {
				return fmt.Errorf("%s: %w", what, err)
			}
			defer content.Close()
			staged, err := blob.Stage(folder.Temp(), content, math.MaxInt64-1)
			if err != nil {
				return err
			}
			defer staged.Discard()
			if staged.Digest != digest {
				return index.Errorf(index.Untrusted, "the mirror's copy of %s is damaged", what)
			}
			return folder.Blobs().Put(ctx, staged)
		})
		return nil
	})
	if failed := fetches.Wait(); failed != nil {
		return failed
	}
	return err
}

// Package historycheck checks a clone of an index, or a whole data folder.
package historycheck

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher"
	"github.com/granary/granary/signer"
)

// Report is what was checked of one index, all of which held.
type Report struct {
	Index      string    `json:"index"`
	Commit     string    `json:"commit"`
	Serial     int64     `json:"serial"`
	Expires    time.Time `json:"expires"`
	Commits    int       `json:"commits"`
	Operations int       `json:"operations"`
	Blobs      int       `json:"blobs,omitempty"`
	Files      int       `json:"files,omitempty"`
	Warnings   []string  `json:"warnings,omitempty"`
}

func verifyHistory(ctx context.Context, r *repo.Repo, tip *repo.Snapshot, against repo.Verification) (Report, error) {
	verified, err := r.Verify(ctx, tip, against)
	head := tip.Head
	report := Report{
		Index: head.Index, Commit: tip.Commit, Serial: head.Serial, Expires: head.Expires,
		Commits: verified.Commits, Operations: verified.Operations,
	}
	if verified.Shallow {
		report.Warnings = append(report.Warnings, "the clone is shallow, so earlier history was not checked")
	}
	if time.Now().After(head.Expires) {
		report.Warnings = append(report.Warnings, "the head has expired, so newer commits may be missing")
	}
	return report, err
}

// Clone verifies a repository's history. It must hold the heads in seen, and the one that
// was last verified with this memory folder, which then notes the new one.
func Clone(ctx context.Context, r *repo.Repo, trust *signer.Root, seen []*index.Head, memory string) (Report, error) {
	tip, err := r.Tip()
	if err != nil {
		return Report{}, err
	}
	file := filepath.Join(memory, tip.Chain[0].Fingerprint(), tip.Head.Index+".json")
	data, _ := os.ReadFile(file) // there is none the first time
	last, unknown := index.ParseHead(data)
	if unknown == nil && last.Serial <= tip.Head.Serial {
		seen = append(seen, last)
	}
	report, err := verifyHistory(ctx, r, tip, repo.Verification{Trust: trust, Seen: seen})
	if err != nil {
		return report, err
	}
	if unknown == nil && last.Serial > tip.Head.Serial {
		warning := fmt.Sprintf("serial %d was verified here before, so this clone is old or was rolled back", last.Serial)
		report.Warnings = append(report.Warnings, warning)
	} else if err := noteHead(file, tip.Head); err != nil {
		report.Warnings = append(report.Warnings, "the head could not be noted for next time: "+err.Error())
	}
	return report, nil
}

func noteHead(file string, head *index.Head) error {
	if err := disk.MkdirAll(filepath.Dir(file), 0o700); err != nil {
		return err
	}
	return disk.WriteFile(file, head.Bytes(), 0o600)
}

// Folder verifies the history, blobs and tree of every index in a data folder.
func Folder(ctx context.Context, data publisher.Data, trust *signer.Root) ([]Report, error) {
	names, err := data.Indexes()
	if err == nil && trust == nil {
		trust, err = data.Trust()
	}
	if err != nil {
		return nil, err
	}
	var reports []Report
	for _, name := range names {
		report, failed := folderIndex(ctx, data, name, trust)
		if failed != nil {
			err = errors.Join(err, failed)
		} else if report.Commit != "" {
			reports = append(reports, report)
		}
	}
	return reports, err
}

func folderIndex(ctx context.Context, data publisher.Data, name string, trust *signer.Root) (Report, error) {
	r, err := data.Repo(name)
	if err != nil {
		return Report{}, err
	}
	defer r.Close()
	tip, err := r.Tip()
	if index.CodeOf(err) == index.NotFound && name != index.Main {
		return Report{}, nil // its creation was cut off
	} else if err != nil {
		return Report{}, err
	}
	if tip.Head.Index != name {
		return Report{}, index.Errorf(index.Untrusted, "the repository of %s holds the index %s", name, tip.Head.Index)
	}
	report, err := verifyHistory(ctx, r, tip, repo.Verification{Trust: trust})
	if err == nil {
		report.Blobs, err = checkBlobs(ctx, data.Blobs(), r, tip)
	}
	if err == nil {
		err = checkTree(ctx, data, r, tip, &report)
	}
	return report, err
}

func checkBlobs(ctx context.Context, blobs blob.Source, r *repo.Repo, tip *repo.Snapshot) (int, error) {
	checks, ctx := errgroup.WithContext(ctx)
	checks.SetLimit(2 * runtime.NumCPU())
	count := 0
	err := tip.Walk(ctx, func(entry *repo.Entry) error {
		if entry.Record == nil {
			return nil
		}
		for _, release := range entry.Record.Releases {
			for _, file := range release.Stored() {
				count++
				checks.Go(func() error {
					err := blob.Copy(ctx, io.Discard, blobs, file.SHA256)
					if err == nil || errors.Is(err, fs.ErrNotExist) && removedSince(r, entry.ID, file.SHA256) {
						return nil
					}
					return fmt.Errorf("index %s, %s of %s %s: %w", tip.Head.Index, file.Name, entry.Record.Name, release.Version, err)
				})
			}
		}
		return nil
	})
	if failed := checks.Wait(); failed != nil {
		err = failed
	}
	return count, err
}

// removedSince reports whether a running service took a file away while it was being checked.
func removedSince(r *repo.Repo, id index.ID, digest index.Digest) bool {
	tip, err := r.Tip()
	if err != nil {
		return false
	}
	record, err := tip.Record(id)
	return err == nil && (record == nil || !slices.ContainsFunc(record.Releases, func(release *index.Release) bool {
		return slices.ContainsFunc(release.Stored(), func(file index.File) bool { return file.SHA256 == digest })
	}))
}

// checkTree compares the live tree with what the commit gives. Under a running service the
// two may differ for a moment, so a difference counts only if it lasts.
func checkTree(ctx context.Context, data publisher.Data, r *repo.Repo, tip *repo.Snapshot, report *Report) error {
	const listingsTrail = 2 * time.Second
	live, err := data.Site(tip.Settings())
	if err != nil {
		return err
	}
	var found site.Report
	for _, pause := range []time.Duration{0, listingsTrail} {
		time.Sleep(pause)
		found, err = live.Rebuild(ctx, tip, site.Options{Check: true})
		if err != nil {
			return err
		}
		report.Files = found.Files
		if found.Written+found.Removed == 0 {
			return nil
		}
		if ref, err := r.Ref(); err == nil && ref != tip.Commit {
			report.Files = 0
			report.Warnings = append(report.Warnings, "the tree was not checked, since the service is writing to it")
			return nil
		}
	}
	return index.Errorf(index.Untrusted, "index %s: the static tree has %d missing or wrong files and %d too many, such as %s; "+
		"run `granary repair`, or for a mirror stop it, delete its clean-stop.json and start it",
		tip.Head.Index, found.Written, found.Removed, strings.Join(found.Examples, ", "))
}

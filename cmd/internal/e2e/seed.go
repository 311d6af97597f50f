package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher"
	"github.com/granary/granary/signer"
)

// Bulk describes the releases that [Service.Seed] adds.
type Bulk struct {
	Format    string // npm, the default, or generic
	Packages  int
	Versions  int // of each package; 1 by default
	PerCommit int // 500 by default
}

// Name is that of the i'th package. All but the first depend on the one numbered i/2.
func (b Bulk) Name(i int) string {
	if b.Format == "generic" {
		return fmt.Sprintf("acme/seed-%d", i)
	}
	return fmt.Sprintf("seed-%d", i)
}

// Archive makes one of the releases.
func (b Bulk) Archive(i int, version string) sample.Package {
	name, summary := b.Name(i), fmt.Sprintf("Sample package number %d, for measuring", i)
	if b.Format == "generic" {
		if i == 0 {
			return sample.Generic(name, version, fmt.Sprintf("summary = %q", summary))
		}
		return sample.Generic(name, version, fmt.Sprintf("summary = %q\n[dependencies]\n%q = \"^1.0.0\"", summary, b.Name(i/2)))
	}
	needs := ""
	if i > 0 {
		needs = fmt.Sprintf(`%q:"^1.0.0"`, b.Name(i/2))
	}
	manifest := fmt.Sprintf(`{"name":%q,"version":%q,"description":%q,"license":"MIT","main":"index.js","dependencies":{%s}}`,
		name, version, summary, needs)
	return sample.Npm(name, version, sample.Files{"package.json": manifest, "README.md": "# " + name + "\n"})
}

// Seed commits many releases to the index main of a service that is not running, far
// faster than publishing would. Its next start makes the tree and the catalog.
func (s *Service) Seed(t testing.TB, bulk Bulk) {
	t.Helper()
	data := publisher.Data(s.Data)
	r, err := data.Repo(index.Main)
	Must(t, err)
	defer r.Close()
	tip, err := r.Tip()
	Must(t, err)
	live, err := data.Site(tip.Settings())
	Must(t, err)
	keys, err := signer.Open(t.Context(), disk.Vault(filepath.Join(s.Data, "keys")))
	Must(t, err)
	seeder := &seeder{TB: t, repo: r, tip: tip, keys: keys, live: live, blobs: data.Blobs().(blob.Dir), nodes: map[index.Digest][]byte{}}
	var ops []index.Op
	for version := range max(bulk.Versions, 1) {
		for i := range bulk.Packages {
			archive := bulk.Archive(i, fmt.Sprintf("1.%d.0", version))
			ops = append(ops, seeder.store(cmp.Or(bulk.Format, "npm"), archive))
			if len(ops) == cmp.Or(bulk.PerCommit, 500) {
				seeder.commit(ops)
				ops = nil
			}
		}
	}
	if len(ops) > 0 {
		seeder.commit(ops)
	}
	Must(t, r.Repack(t.Context(), false))
}

type seeder struct {
	testing.TB
	repo  *repo.Repo
	tip   *repo.Snapshot
	keys  *signer.Keyring
	live  *site.Site
	blobs blob.Dir
	nodes map[index.Digest][]byte
}

func (s *seeder) store(formatName string, archive sample.Package) index.Op {
	f, err := formats.Named(formatName)
	Must(s, err)
	digest := index.Sum(archive.Data)
	upload := format.Upload{Name: archive.FileName, Content: bytes.NewReader(archive.Data), Size: int64(len(archive.Data)), SHA256: digest}
	pkg, err := format.Inspect(f, upload)
	Must(s, err)
	Must(s, os.MkdirAll(filepath.Dir(s.blobs.Path(digest)), 0o700))
	Must(s, os.WriteFile(s.blobs.Path(digest), archive.Data, 0o644))
	op := index.Op{
		Kind: index.Publish, Format: formatName, Name: pkg.Name,
		Version: pkg.Release.Version, By: "admin", Owner: "acme", Release: &pkg.Release,
	}
	if formatName == "npm" {
		op.Tags = []string{"latest"}
	}
	return op
}

func (s *seeder) commit(ops []index.Op) {
	change := s.tip.NewChange(s.keys.Chain().Last(), time.Now())
	_, err := change.Apply(ops...)
	Must(s, err)
	var replaced []index.Digest // nothing is deleted here, so a node that is read is replaced
	draft, err := s.tip.Draft(change, s.keys, func(digest index.Digest) ([]byte, error) {
		replaced = append(replaced, digest)
		if s.nodes[digest] != nil {
			return s.nodes[digest], nil
		}
		return s.live.Nodes(s.Context())(digest)
	})
	Must(s, err)
	for _, digest := range replaced {
		delete(s.nodes, digest)
	}
	maps.Copy(s.nodes, draft.Delta.Nodes)
	Must(s, s.repo.Store(draft.Pack))
	Must(s, s.repo.Swap(s.tip.Commit, draft.Delta.To.Commit))
	s.tip = draft.Delta.To
	if s.repo.Packs() >= 192 {
		Must(s, s.repo.Repack(s.Context(), false))
	}
}

package browse

import (
	"fmt"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/lru"
	"github.com/granary/granary/signer"
)

// proof is what the history says of a release.
type proof struct {
	Index, Commit string
	Serial        int64
	Cached        bool
	Publishers    []string
	Origin        *index.Origin
	Signers       []string // whose signatures hold under the keys listed now
	Unlisted      bool     // some signature does not
	Unsigned      int      // archives that no maintainer signed, where some are
	Attested      bool
	PromotedFrom  string
	Tally         *index.Tally
	Check, Replay string // commands
}

// notableOps holds, by commit, the publishes that were voted on or promoted. A commit can have thousands of others.
var notableOps = lru.New[string, *[]index.Op](4 << 20)

// history is the index that recorded a release.
type history struct {
	place
	repo   *repo.Repo
	commit string         // that added the release; may be empty
	keys   *index.KeyList // of the package's owner; may be nil
}

func newProof(where history, rules index.Rules, record *index.Record, release *index.Release) (*proof, error) {
	p := &proof{Index: where.Index, Commit: where.commit, Serial: release.Files[0].Serial, Origin: release.Origin, Cached: record.Owner == ""}
	for _, file := range release.Files {
		p.Publishers = append(p.Publishers, file.Publisher)
		p.Attested = p.Attested || file.Role == index.Provenance
		var valid []signer.Signature
		if len(file.Signatures) > 0 {
			valid = where.keys.Valid(index.FileStatement(rules, record.Name, release, file), file.Signatures)
		}
		for _, signature := range valid {
			p.Signers = append(p.Signers, strings.TrimSpace(fmt.Sprintf("%s (key %.12s)", where.keys.Key(signature.KeyID).Holder, signature.KeyID)))
		}
		if file.Role == index.Archive && len(valid) == 0 {
			p.Unsigned++
		}
		p.Unlisted = p.Unlisted || len(valid) < len(file.Signatures)
	}
	p.Publishers = distinct(p.Publishers)
	p.Signers = distinct(p.Signers)
	if release.State != index.Revoked {
		p.Check = where.granary("download", index.Ref{Format: record.Format, Name: record.Name}.String(), release.Version)
	}
	if where.Git != "" {
		p.Replay = command("granary", "verify", "--repo", where.Git, "--trust", "root.json")
	}
	if where.commit == "" {
		return p, nil
	}
	ops, err := notableIn(where.repo, where.commit)
	for _, op := range ops {
		if op.Format == record.Format && op.Name == record.Name && op.Version == release.Version {
			p.PromotedFrom, p.Tally = op.From, op.Tally
		}
	}
	return p, err
}

func distinct(words []string) []string {
	slices.Sort(words)
	return slices.Compact(words)
}

func notableIn(r *repo.Repo, commit string) ([]index.Op, error) {
	if kept := notableOps.Get(commit); kept != nil {
		return *kept, nil
	}
	snapshot, err := r.At(commit)
	if err != nil {
		return nil, err
	}
	ops, err := snapshot.Ops()
	if err != nil {
		return nil, err
	}
	var notable []index.Op
	for _, op := range ops {
		if op.Kind == index.Publish && (op.Tally != nil || op.From != "") {
			notable = append(notable, op)
		}
	}
	notableOps.Put(commit, &notable, 2048*len(notable))
	return notable, nil
}

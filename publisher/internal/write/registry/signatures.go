package registry

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// attachSignatures puts maintainers' signatures on the files of a release. The model checks them.
func attachSignatures(op *index.Op, encoded []byte) error {
	if len(encoded) == 0 {
		return nil
	}
	var signed index.FileSignatures
	if err := json.Unmarshal(encoded, &signed); err != nil {
		return index.Errorf(index.Invalid, "the signatures must be a JSON object with a list for each file's name (%w); "+
			"use `granary publish --sign`", err)
	}
	for name, signatures := range signed {
		file := op.Release.File(name)
		if file == nil {
			return index.Errorf(index.Invalid, "%s has no file %.300q, for which there are signatures; "+
				"sign it with the registry's version of granary", op, name)
		}
		file.Signatures = signatures
	}
	return nil
}

// KeysIn returns the key list that holds for an identity in an index, or nil.
// INDEX.IDENTITY.private falls under the list in INDEX until it has its own.
func (r *Registry) KeysIn(x *sequencer.Index, identity string) (*index.KeyList, error) {
	if identity == "" {
		return nil, nil
	}
	list, err := x.Tip().KeyList(identity)
	if name := index.ParseName(x.Name); name.Identity != "" && list == nil && err == nil {
		x = r.indexes.Get(name.Base)
		if x != nil {
			return x.Tip().KeyList(identity)
		}
	}
	return list, err
}

// checkInheritedKeys does for a private index what the model cannot, since it sees one index
// only. x is that index, or its base if it does not exist yet. Before a vote, one signature will do.
func (r *Registry) checkInheritedKeys(x *sequencer.Index, target string, ops []index.Op, beforeVote bool) error {
	if index.ParseName(target).Identity == "" {
		return nil
	}
	for _, op := range ops {
		list, err := r.KeysIn(x, op.Owner)
		if err != nil {
			return err
		}
		if !list.HasKeys() || list.Index == target {
			continue
		}
		if op.Kind == index.Transfer {
			return index.Errorf(index.SignatureRequired, "%s lists keys in %s, so a transfer must be signed; "+
				"list them in this index too, with `granary key set --index %s`", op.Owner, list.Index, target)
		}
		needed := list.PerFile
		if beforeVote {
			needed = min(needed, 1)
		}
		if err := checkFiles(x, list, op, needed); err != nil {
			return err
		}
	}
	return nil
}

func checkFiles(x *sequencer.Index, list *index.KeyList, op index.Op, needed int) error {
	rules, err := formats.Rules(op.Format)
	if err != nil {
		return err
	}
	record, err := x.Tip().Record(index.IDOf(rules, op.Name))
	if err != nil {
		return err
	}
	released := cmp.Or(record.Release(rules, op.Version), new(index.Release))
	for _, file := range op.Release.Stored() {
		if same := released.File(file.Name); same != nil && same.SHA256 == file.SHA256 && x.Name != list.Index {
			continue
		}
		if err := list.CheckFile(rules, op.Name, op.Release, file, needed); err != nil {
			return index.Errorf(index.SignatureRequired, "%w; publish it with `granary publish --sign`", err)
		}
	}
	return nil
}

// SetKeys commits an identity's next key list. Its admins may, and the model checks the signatures.
func (r *Registry) SetKeys(ctx context.Context, caller *account.Caller, indexName string, list *index.KeyList) (client.Receipt, error) {
	if err := caller.Require(account.Login); err != nil {
		return client.Receipt{}, err
	}
	if err := r.access.Admit(ctx, caller, indexName); err != nil {
		return client.Receipt{}, err
	}
	if !caller.Is(account.Admin, list.Identity) {
		return client.Receipt{}, index.Errorf(index.Forbidden, "only an admin of the identity %.64q sets its keys", list.Identity)
	}
	x, err := r.access.Readable(ctx, caller, indexName)
	if err != nil {
		return client.Receipt{}, err
	}
	inherited, err := r.KeysIn(x, list.Identity)
	if err != nil {
		return client.Receipt{}, err
	}
	// A private index's first list must not be a way around the one that it falls under.
	if inherited.HasKeys() && inherited.Index != x.Name && len(inherited.Valid(list.Statement(), list.Signatures)) < inherited.Threshold {
		return client.Receipt{}, index.Errorf(index.SignatureRequired, "the first key list of %s in %s must also be signed by %d of "+
			"its keys in %s", list.Identity, x.Name, inherited.Threshold, inherited.Index)
	}
	outcome, err := x.Submit(ctx, sequencer.Write{Ops: []index.Op{{Kind: index.SetKeys, By: caller.User, Owner: list.Identity, Keys: list}}})
	if err != nil {
		return client.Receipt{}, err
	}
	return client.Receipt{
		Index: x.Name, Changed: outcome.Changed[0], Serial: outcome.Snapshot.Head.Serial, Commit: outcome.Snapshot.Commit,
	}, nil
}

// AddSignatures signs releases that exist, in one commit.
func (r *Registry) AddSignatures(
	ctx context.Context, caller *account.Caller, indexName string, signing api.Signing,
) (client.Receipt, error) {
	var ops []index.Op
	for _, release := range signing.Releases {
		if len(release.Signatures) > 0 {
			ops = append(ops, index.Op{
				Kind: index.Sign, Format: release.Format, Name: release.Name, Version: release.Version, Signed: release.Signatures,
			})
		}
	}
	return r.Edit(ctx, caller, indexName, Write{Ops: ops})
}

// Unsigned lists an identity's releases with a file that too few of its present keys signed.
// Its members may ask.
func (r *Registry) Unsigned(ctx context.Context, caller *account.Caller, indexName, identity string) (api.Unsigned, error) {
	unsigned := api.Unsigned{Releases: []api.SignedRelease{}}
	x, err := r.access.Readable(ctx, caller, indexName)
	if err != nil {
		return unsigned, err
	}
	if !caller.Is(account.Reader, identity) {
		return unsigned, index.Errorf(index.Forbidden, "only a member of the identity %.64q lists what it has not signed", identity)
	}
	list, err := r.KeysIn(x, identity)
	if err != nil || !list.HasKeys() {
		return unsigned, err
	}
	ids, err := catalog.Catalog{DB: r.db}.Owned(ctx, x.Name, identity)
	if err != nil {
		return unsigned, err
	}
	for _, id := range ids {
		record, err := x.Tip().Record(id)
		err = cmp.Or(err, ctx.Err())
		if err != nil {
			return unsigned, err
		}
		if record != nil {
			unsigned.Releases = append(unsigned.Releases, unsignedIn(record, list)...)
		}
	}
	return unsigned, nil
}

func unsignedIn(record *index.Record, list *index.KeyList) (unsigned []api.SignedRelease) {
	rules, _ := formats.Rules(record.Format) // or the record could not have been read
	for _, release := range record.Releases {
		for _, file := range release.Stored() {
			if list.CheckFile(rules, record.Name, release, file, max(list.PerFile, 1)) != nil {
				unsigned = append(unsigned, api.SignedRelease{Format: record.Format, Name: record.Name, Version: release.Version})
				break
			}
		}
	}
	return unsigned
}

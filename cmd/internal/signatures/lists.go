package signatures

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/signer"
)

// ListEdit is a change to a key list. A nil number keeps its value, which is 1 in a first list.
type ListEdit struct {
	Add       []string // [HOLDER=]KEY
	Remove    []string // holders, or the starts of key IDs
	Threshold *int
	PerFile   *int
	Drop      bool // remove every key
}

// NextList draws up and signs the list that follows an identity's present one, which may
// be nil. It returns nil if the edit changes nothing.
func (s *Signer) NextList(ctx context.Context, indexName, identity string, present *index.KeyList, edit ListEdit) (*index.KeyList, error) {
	next := &index.KeyList{
		Index: indexName, Identity: identity, Number: 1, Previous: present.Digest(), Time: s.Time(), Threshold: 1, PerFile: 1,
	}
	if present != nil {
		next.Number = present.Number + 1
	}
	if present.HasKeys() {
		next.Keys = slices.Clone(present.Keys)
		next.Threshold = present.Threshold
		next.PerFile = present.PerFile
	}
	next.Threshold = *cmp.Or(edit.Threshold, &next.Threshold)
	next.PerFile = *cmp.Or(edit.PerFile, &next.PerFile)
	if edit.Drop {
		next.Keys, next.Threshold, next.PerFile = nil, 0, 0
	} else if err := editKeys(ctx, next, edit); err != nil {
		return nil, err
	}
	if err := next.Check(); err != nil {
		return nil, err
	}
	if before := cmp.Or(present, new(index.KeyList)); before.Threshold == next.Threshold && before.PerFile == next.PerFile &&
		slices.EqualFunc(before.Keys, next.Keys, func(a, b index.MaintainerKey) bool { return a.Holder == b.Holder && a.ID() == b.ID() }) {
		return nil, nil
	}
	var err error
	next.Signatures, err = s.Sign(next.Statement())
	return next, err
}

func editKeys(ctx context.Context, list *index.KeyList, edit ListEdit) error {
	const shortestID = 8
	for _, unwanted := range edit.Remove {
		before := len(list.Keys)
		list.Keys = slices.DeleteFunc(list.Keys, func(key index.MaintainerKey) bool {
			return unwanted != "" && key.Holder == unwanted || len(unwanted) >= shortestID && strings.HasPrefix(key.ID(), unwanted)
		})
		if len(list.Keys) == before {
			return index.Errorf(index.NotFound,
				"%s lists no key whose holder is, or whose ID starts with, %q; see `granary key show %[1]s`", list.Identity, unwanted)
		}
	}
	for _, wanted := range edit.Add {
		holder, location, labelled := strings.Cut(wanted, "=")
		if !labelled || strings.ContainsAny(holder, `/\: `) {
			holder, location = "", wanted
		}
		public, err := LoadPublic(ctx, location)
		if err != nil {
			return err
		}
		if listed := list.Key(public.ID()); listed != nil {
			listed.Holder = cmp.Or(holder, listed.Holder)
		} else {
			list.Keys = append(list.Keys, index.MaintainerKey{Holder: holder, PublicKey: public})
		}
	}
	if len(list.Keys) == 0 {
		return index.Errorf(index.Invalid,
			"the list would have no keys; add one with --add, or end the requirement with `granary key drop %s`", list.Identity)
	}
	return nil
}

// SignTransfer signs a package's next transfer, as the signed index shows the package.
func (s *Signer) SignTransfer(ctx context.Context, reader *client.Client, name, to string) ([]signer.Signature, error) {
	record, err := reader.Find(ctx, name)
	if err != nil {
		return nil, err
	}
	head, err := reader.Head(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := reader.KeyList(ctx, record.Owner)
	if err != nil {
		return nil, err
	}
	_, statement := record.NextTransfer(head.Index, to, keys)
	return s.Sign(statement)
}

// SignReleased signs a release that exists, as the signed index shows it.
func (s *Signer) SignReleased(ctx context.Context, reader *client.Client, name, version string) (api.SignedRelease, error) {
	record, release, err := reader.Release(ctx, name, version)
	if err != nil {
		return api.SignedRelease{}, err
	}
	rules, err := formats.Rules(record.Format)
	if err != nil {
		return api.SignedRelease{}, err
	}
	signed, err := s.SignRelease(rules, record.Name, release)
	return api.SignedRelease{Format: record.Format, Name: record.Name, Version: release.Version, Signatures: signed}, err
}

package mirror

import (
	"errors"
	"io/fs"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// roots is the longest chain of trust roots that any index has shown.
type roots struct {
	vault signer.Vault
	trust *signer.Root
	chain signer.Chain
}

func openRoots(vault signer.Vault, trust *signer.Root) (*roots, error) {
	if trust == nil {
		return nil, index.Errorf(index.Invalid, "a mirror needs --trust: a copy of the registry's v1/keys/N.json")
	}
	chain, err := signer.ReadChain(vault)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if len(chain) >= trust.Number && !chain.Has(trust) {
		return nil, index.Errorf(index.Untrusted, "the folder mirrors another registry than the trust file names; use another folder")
	}
	return &roots{vault: vault, trust: trust, chain: chain}, nil
}

// admit remembers the roots of a commit, and refuses one that retired keys signed. Older
// commits under such keys pass once a commit under the present keys follows them.
func (r *roots) admit(tip *repo.Snapshot) error {
	longer, shorter := tip.Chain, r.chain
	if len(shorter) > len(longer) {
		longer, shorter = shorter, longer
	}
	if !longer.Has(r.trust) || len(shorter) > 0 && !longer.Has(shorter.Last()) {
		return index.Errorf(index.Untrusted, "it does not carry the trusted root %d (%s); it is another registry's, or older than that root",
			r.trust.Number, r.trust.Fingerprint())
	}
	for _, root := range longer[len(r.chain):] {
		if err := r.vault.Write(signer.RootFile(root.Number), root.Bytes()); err != nil {
			return err
		}
	}
	r.chain = longer
	if used, newest := tip.Chain.Last(), longer.Last(); used.HeadKey.ID() != newest.HeadKey.ID() || used.CommitKey != newest.CommitKey {
		return index.Errorf(index.Untrusted, "serial %d is signed by keys that trust root %d retired; "+
			"it is taken only once a commit under the new keys follows it", tip.Head.Serial, newest.Number)
	}
	return nil
}

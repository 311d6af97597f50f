package signer

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// pgpConfig selects what every GnuPG since 2.1 verifies: version 4 EdDSA keys.
func pgpConfig(now time.Time) *packet.Config {
	salted := false // a salt would only make each commit larger
	return &packet.Config{
		Algorithm:                             packet.PubKeyAlgoEdDSA,
		DefaultHash:                           crypto.SHA256,
		Time:                                  func() time.Time { return now },
		NonDeterministicSignaturesViaNotation: &salted,
	}
}

// generateCommitKey returns a new key's armored public and private forms.
func generateCommitKey(now time.Time) (public, private string, err error) {
	config := pgpConfig(now)
	entity, err := openpgp.NewEntity("granary", "commit key", "", config)
	if err != nil {
		return "", "", err
	}
	entity.Subkeys = nil // it never encrypts
	public, err = armored(openpgp.PublicKeyType, entity.Serialize)
	if err != nil {
		return "", "", err
	}
	private, err = armored(openpgp.PrivateKeyType, func(w io.Writer) error { return entity.SerializePrivate(w, config) })
	return public, private, err
}

func armored(blockType string, write func(io.Writer) error) (string, error) {
	var text strings.Builder
	w, err := armor.Encode(&text, blockType, nil)
	if err != nil {
		return "", err
	}
	if err := write(w); err != nil {
		return "", err
	}
	if err := w.Close(); err != nil {
		return "", err
	}
	return text.String() + "\n", nil
}

func parseCommitKey(text string) (*openpgp.Entity, error) {
	entities, err := openpgp.ReadArmoredKeyRing(strings.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("unreadable commit key: %w", err)
	}
	if len(entities) != 1 {
		return nil, fmt.Errorf("expected one commit key, found %d", len(entities))
	}
	return entities[0], nil
}

// SignCommit returns the armored signature of an encoded, unsigned git commit.
func (k *Keyring) SignCommit(commit []byte, when time.Time) (string, error) {
	return armored(openpgp.SignatureType, func(w io.Writer) error {
		return openpgp.DetachSign(w, k.commit, bytes.NewReader(commit), pgpConfig(when))
	})
}

// CommitVerifier returns a function that checks a commit's signature against
// this root's commit key. The clock plays no part, so old history keeps verifying.
func (r *Root) CommitVerifier() (func(commit []byte, signature string) error, error) {
	entity, err := parseCommitKey(r.CommitKey)
	if err != nil {
		return nil, err
	}
	return func(commit []byte, signature string) error {
		if err := verifyDetached(entity.PrimaryKey, commit, signature); err != nil {
			return fmt.Errorf("%w: not signed by the commit key of trust root %d: %w", ErrSignature, r.Number, err)
		}
		return nil
	}, nil
}

func verifyDetached(key *packet.PublicKey, message []byte, signature string) error {
	block, err := armor.Decode(strings.NewReader(signature))
	if err != nil {
		return err
	}
	first, err := packet.Read(block.Body)
	if err != nil {
		return err
	}
	sig, ok := first.(*packet.Signature)
	if !ok || sig.SigType != packet.SigTypeBinary || sig.Hash != crypto.SHA256 {
		return errors.New("expected a SHA-256 signature of a binary document")
	}
	hash, err := sig.PrepareVerify()
	if err != nil {
		return err
	}
	hash.Write(message)
	return key.VerifySignature(hash, sig)
}

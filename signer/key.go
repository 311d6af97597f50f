// Package signer holds granary's keys and signatures: DSSE envelopes, the chain
// of trust roots, and OpenPGP signatures on commits.
//
// A registry has one [Chain] of trust roots. Each [Root] names the keys that may
// sign the next root, the key that signs heads and the key that signs commits.
// A [Keyring] holds the private halves. docs/format.md gives the exact bytes.
package signer

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/sigstore/sigstore/pkg/cryptoutils"
	"github.com/sigstore/sigstore/pkg/signature"
	"github.com/sigstore/sigstore/pkg/signature/kms"
)

const (
	algorithmEd25519 = "ed25519"
	algorithmP256    = "ecdsa-p256-sha256"
)

// PublicKey is a verification key that names its algorithm.
type PublicKey struct {
	Algorithm string `json:"algorithm"`
	Public    []byte `json:"public"` // DER SubjectPublicKeyInfo
}

func newPublicKey(key crypto.PublicKey) (PublicKey, error) {
	algorithm := ""
	switch key := key.(type) {
	case ed25519.PublicKey:
		algorithm = algorithmEd25519
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			algorithm = algorithmP256
		}
	}
	if algorithm == "" {
		return PublicKey{}, fmt.Errorf("a key of type %T cannot be used; use Ed25519 or ECDSA P-256", key)
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	return PublicKey{Algorithm: algorithm, Public: der}, err
}

// ParsePublicKey reads a PEM public key.
func ParsePublicKey(pem []byte) (PublicKey, error) {
	key, err := cryptoutils.UnmarshalPEMToPublicKey(pem)
	if err != nil {
		return PublicKey{}, fmt.Errorf("not a PEM public key: %w", err)
	}
	return newPublicKey(key)
}

// ID is the hexadecimal SHA-256 of the key's DER form.
func (p PublicKey) ID() string { return hexDigest(p.Public) }

// PEM encodes the key for a file.
func (p PublicKey) PEM() []byte {
	return cryptoutils.PEMEncode(cryptoutils.PublicKeyPEMType, p.Public)
}

// Check reports whether the key is well formed and of the algorithm it names.
func (p PublicKey) Check() error {
	_, err := p.verifier()
	return err
}

func (p PublicKey) verifier() (signature.Verifier, error) {
	key, err := x509.ParsePKIXPublicKey(p.Public)
	if err != nil {
		return nil, fmt.Errorf("unreadable public key: %w", err)
	}
	actual, err := newPublicKey(key)
	if err != nil {
		return nil, err
	}
	if actual.Algorithm != p.Algorithm || actual.ID() != p.ID() {
		return nil, fmt.Errorf("key %s is not a canonical %q key", p.ID(), p.Algorithm)
	}
	return signature.LoadVerifier(key, crypto.SHA256)
}

// Key signs, with a private key in memory or through a KMS.
type Key struct {
	signer signature.Signer
	public PublicKey
	stored []byte
}

// GenerateKey makes an Ed25519 key.
func GenerateKey() (*Key, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	pem, err := cryptoutils.MarshalPrivateKeyToPEM(private)
	if err != nil {
		return nil, err
	}
	return ParseKey(context.Background(), pem)
}

// ParseKey reads what [Key.Marshal] wrote: a PEM private key, or the URI of a
// key in a KMS. For SCHEME://…, the program sigstore-kms-SCHEME must be on PATH.
func ParseKey(ctx context.Context, stored []byte) (*Key, error) {
	keySigner, err := loadSigner(ctx, stored)
	if err != nil {
		return nil, err
	}
	raw, err := keySigner.PublicKey()
	if err != nil {
		return nil, fmt.Errorf("reading the public key: %w", err)
	}
	public, err := newPublicKey(raw)
	if err != nil {
		return nil, err
	}
	return &Key{signer: keySigner, public: public, stored: stored}, nil
}

func loadSigner(ctx context.Context, stored []byte) (signature.Signer, error) {
	text := strings.TrimSpace(string(stored))
	if strings.Contains(text, "-----BEGIN") {
		private, err := cryptoutils.UnmarshalPEMToPrivateKey(stored, nil)
		if err != nil {
			return nil, fmt.Errorf("unreadable private key: %w", err)
		}
		return signature.LoadSigner(private, crypto.SHA256)
	}
	if !strings.Contains(text, "://") {
		return nil, errors.New("not a key: expected a PEM private key or a KMS URI")
	}
	remote, err := kms.Get(context.WithoutCancel(ctx), text, crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("opening the KMS key %s: %w", text, err)
	}
	return remote, nil
}

// Public returns the key's public half.
func (k *Key) Public() PublicKey { return k.public }

// Marshal returns the secret form that [ParseKey] reads.
func (k *Key) Marshal() []byte { return k.stored }

func hexDigest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

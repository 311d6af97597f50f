// Package signatures is a maintainer's side of signatures: finding keys, gathering the
// signatures of several people, and working out for oneself what a vote would sign.
package signatures

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/signer"
)

// DefaultKey is $GRANARY_KEY, else a file in the user's granary folder.
func DefaultKey() (string, error) {
	if key := strings.TrimSpace(os.Getenv("GRANARY_KEY")); key != "" {
		return key, nil
	}
	home, err := logins.Home()
	return filepath.Join(home, "signing-key.pem"), err
}

const pemStart = "-----BEGIN"

// read returns what a key's location holds. That is a file, a KMS URI, or PEM text as CI keeps it.
func read(location string) (stored []byte, name string, err error) {
	switch {
	case strings.Contains(location, pemStart):
		return []byte(location), "the key given", nil // never show it
	case strings.Contains(location, "://"):
		return []byte(location), location, nil
	}
	stored, err = os.ReadFile(location)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", index.Errorf(index.Invalid,
			"there is no key %.200s; name one with --key, or make one with `granary key generate`", location)
	} else if err != nil {
		return nil, "", err
	}
	stored, err = text.Decode(location, stored)
	return stored, location, err
}

// Load opens a private key.
func Load(ctx context.Context, location string) (*signer.Key, error) {
	stored, name, err := read(location)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(stored, []byte("PUBLIC KEY-----")) {
		return nil, index.Errorf(index.Invalid, "%s is a public key, and signing needs the private one", name)
	}
	key, err := signer.ParseKey(ctx, stored)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", name, err)
	}
	return key, nil
}

// LoadPublic reads a public key, or takes it from a private one.
func LoadPublic(ctx context.Context, location string) (signer.PublicKey, error) {
	stored, name, err := read(location)
	if err != nil {
		return signer.PublicKey{}, err
	}
	if !bytes.Contains(stored, []byte("PUBLIC KEY-----")) {
		key, err := Load(ctx, location)
		if err != nil {
			return signer.PublicKey{}, err
		}
		return key.Public(), nil
	}
	public, err := signer.ParsePublicKey(stored)
	if err != nil {
		err = index.Errorf(index.Invalid, "%s: %w", name, err)
	}
	return public, err
}

// Generate writes a new private key to a file that does not exist, and its public half to path.pub.
func Generate(path string) (signer.PublicKey, error) {
	if strings.Contains(path, pemStart) || strings.Contains(path, "://") {
		return signer.PublicKey{}, index.Errorf(index.Invalid, "a new key goes to a file, so name one; make a KMS key with that service's tools")
	}
	key, err := signer.GenerateKey()
	if err != nil {
		return signer.PublicKey{}, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return signer.PublicKey{}, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return signer.PublicKey{}, index.Errorf(index.Conflict, "%s exists, and a key is never overwritten; name another file", path)
	} else if err != nil {
		return signer.PublicKey{}, err
	}
	_, err = file.Write(key.Marshal())
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err != nil {
		return signer.PublicKey{}, errors.Join(err, os.Remove(path))
	}
	return key.Public(), os.WriteFile(path+".pub", key.Public().PEM(), 0o644)
}

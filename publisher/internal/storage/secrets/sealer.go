package secrets

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// sealerUse derives the cipher of stored secrets, so it never changes.
const sealerUse = "granary stored secrets"

type vaultSealer struct {
	vault signer.Vault
	db    *db.DB
	key   atomic.Pointer[string] // as last read
}

// NewSealer returns a [Sealer] that keeps its key in a vault. The database's lock lets only one instance make the key.
func NewSealer(vault signer.Vault, database *db.DB) Sealer {
	return &vaultSealer{vault: vault, db: database}
}

func (s *vaultSealer) Seal(ctx context.Context, secret, purpose string) (string, error) {
	unlock, err := s.db.Lock(ctx, db.KeysLock)
	if err != nil {
		return "", err
	}
	defer unlock()
	key, err := s.readKey()
	if errors.Is(err, fs.ErrNotExist) {
		key = rand.Text() + rand.Text()
		err = s.vault.Write(KeyFile, []byte(key+"\n"))
	}
	if err != nil {
		return "", err
	}
	sealed := newCipher(key, sealerUse).Seal(nil, nil, []byte(secret), []byte(purpose))
	return base64.StdEncoding.EncodeToString(sealed), nil
}

func (s *vaultSealer) Unseal(sealed, purpose string) (string, error) {
	if known := s.key.Load(); known != nil { // in a cluster, reading it is a request
		if secret, err := unseal(*known, sealed, purpose); err == nil {
			return secret, nil
		}
	}
	key, err := s.readKey()
	if errors.Is(err, fs.ErrNotExist) {
		return "", ErrSealed
	} else if err != nil {
		return "", err
	}
	s.key.Store(&key)
	return unseal(key, sealed, purpose)
}

func (s *vaultSealer) readKey() (string, error) {
	data, err := s.vault.Read(KeyFile)
	return strings.TrimSpace(string(data)), err
}

func unseal(key, sealed, purpose string) (string, error) {
	data, err := base64.StdEncoding.DecodeString(sealed)
	if err != nil {
		return "", ErrSealed
	}
	secret, err := newCipher(key, sealerUse).Open(nil, nil, data, []byte(purpose))
	if err != nil {
		return "", ErrSealed
	}
	return string(secret), nil
}

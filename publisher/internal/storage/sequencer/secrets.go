package sequencer

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"io/fs"
	"strings"

	"github.com/granary/granary/publisher/internal/storage/secrets"
)

// Seal encrypts a secret for one purpose, so that a copy of the database does not give it away.
func (h *Hub) Seal(ctx context.Context, secret, purpose string) (string, error) {
	unlock, err := h.Catalog.DB.Lock(ctx, keysLock)
	if err != nil {
		return "", err
	}
	defer unlock()
	key, err := h.readSecretsKey()
	if errors.Is(err, fs.ErrNotExist) {
		key = rand.Text() + rand.Text()
		err = h.Backend.Vault().Write(secrets.KeyFile, []byte(key+"\n"))
	}
	if err != nil {
		return "", err
	}
	return base64.StdEncoding.EncodeToString(newSeal(key, secretsUse).Seal(nil, nil, []byte(secret), []byte(purpose))), nil
}

// Unseal undoes [Hub.Seal].
func (h *Hub) Unseal(sealed, purpose string) (string, error) {
	if known := h.secretsKey.Load(); known != nil { // in a cluster, reading it is a request
		if secret, err := unseal(*known, sealed, purpose); err == nil {
			return secret, nil
		}
	}
	key, err := h.readSecretsKey()
	if errors.Is(err, fs.ErrNotExist) {
		return "", secrets.ErrSealed
	} else if err != nil {
		return "", err
	}
	h.secretsKey.Store(&key)
	return unseal(key, sealed, purpose)
}

const secretsUse = "granary stored secrets"

func (h *Hub) readSecretsKey() (string, error) {
	data, err := h.Backend.Vault().Read(secrets.KeyFile)
	return strings.TrimSpace(string(data)), err
}

func unseal(key, sealed, purpose string) (string, error) {
	data, err := base64.StdEncoding.DecodeString(sealed)
	if err == nil {
		data, err = newSeal(key, secretsUse).Open(nil, nil, data, []byte(purpose))
	}
	if err != nil {
		return "", secrets.ErrSealed
	}
	return string(data), nil
}

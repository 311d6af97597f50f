package signer

import (
	"context"
	"errors"
	"io/fs"
	"time"
)

// RotateVault is [Keyring.Rotate] for a vault whose online keys may be lost. It makes
// new ones in the place of those.
func RotateVault(ctx context.Context, vault Vault, change Rotation, now time.Time) (*Keyring, error) {
	chain, err := ReadChain(vault)
	if err != nil {
		return nil, err
	}
	_, headErr := vault.Read(KeyFile(chain.Last().HeadKey))
	_, commitErr := vault.Read(commitKeyFile(chain.Last().CommitKey))
	if change.Head == nil && errors.Is(headErr, fs.ErrNotExist) {
		change.Head, err = GenerateKey()
		if err != nil {
			return nil, err
		}
	}
	change.Commit = change.Commit || errors.Is(commitErr, fs.ErrNotExist)
	return (&Keyring{vault: vault, chain: chain}).Rotate(ctx, change, now)
}

package backup

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/signer"
)

// TakeKeys copies the trust roots and private keys of a folder like keys/ into a restored one.
func TakeKeys(folder layout.Folder, from string) error {
	ours, err := signer.ReadChain(folder.Keys())
	if err != nil {
		return err
	}
	theirs, err := signer.ReadChain(disk.Vault(from))
	if err != nil {
		return fmt.Errorf("--keys takes a copy of a data folder's keys/: %w", err)
	}
	if !ours.Has(theirs.Last()) && !theirs.Has(ours.Last()) {
		return index.Errorf(index.Untrusted, "the keys in %s are another registry's", from)
	}
	files, err := secrets.VaultFiles(disk.Vault(from), true)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if len(theirs) >= len(ours) || name == secrets.KeyFile || slices.Contains(ours.Last().KeyFiles(), name) {
			err = errors.Join(err, folder.Keys().Write(name, files[name]))
		}
	}
	return errors.Join(err, dropRetiredKeys(folder))
}

// dropRetiredKeys removes the private keys that a later trust root has replaced.
func dropRetiredKeys(folder layout.Folder) error {
	chain, err := signer.ReadChain(folder.Keys())
	for _, root := range chain {
		for _, name := range root.KeyFiles() {
			if !slices.Contains(chain.Last().KeyFiles(), name) {
				err = errors.Join(err, folder.Keys().Remove(name))
			}
		}
	}
	return err
}

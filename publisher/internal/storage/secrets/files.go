package secrets

import (
	"errors"
	"io/fs"

	"github.com/granary/granary/signer"
)

// VaultFiles returns a vault's trust roots by file name, and if asked the private keys
// of the last that it holds.
func VaultFiles(vault signer.Vault, withKeys bool) (map[string][]byte, error) {
	chain, err := signer.ReadChain(vault)
	if err != nil {
		return nil, err
	}
	files := map[string][]byte{}
	names := []string{signer.CommitKeysFile}
	for _, root := range chain {
		files[signer.RootFile(root.Number)] = root.Bytes()
	}
	if withKeys {
		names = append(names, KeyFile)
		names = append(names, chain.Last().KeyFiles()...)
	}
	for _, name := range names {
		if data, err := vault.Read(name); err == nil {
			files[name] = data
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if _, err := vault.Read(signer.RootFile(len(chain) + 1)); err == nil { // a rotation may have taken keys away
		return VaultFiles(vault, withKeys)
	}
	return files, nil
}

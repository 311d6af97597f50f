package publisher

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// Rotation says how the next trust root differs. A key is given as the path of a PEM file
// or as the URI of a key in a KMS. The zero value renews the root with the same keys.
// Online keys that are lost are replaced in any case.
type Rotation struct {
	Online  bool   // make a new head key and commit key
	HeadKey string // use this head key
	// The new root keys are RootKeys and as many generated ones as Generate says. They stay
	// with the service, unless one is a file or Offline is set.
	RootKeys  []string
	Generate  int
	Threshold int
	Offline   string // the folder that generated root keys go to
	// SignWith is present root keys that the service does not hold.
	SignWith []string
}

func isKMS(key string) bool { return strings.Contains(key, "://") }

func loadKeys(ctx context.Context, sources ...string) (keys []*signer.Key, err error) {
	for _, source := range sources {
		data := []byte(source)
		if !isKMS(source) {
			data, err = os.ReadFile(source)
			if err == nil {
				data, err = text.Decode(source, data)
			}
			if err != nil {
				return nil, err
			}
		}
		key, err := signer.ParseKey(ctx, data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source, err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (r Rotation) check() error {
	switch count := len(r.RootKeys) + r.Generate; {
	case r.Generate < 0 || r.Threshold < 0 || r.Threshold > count:
		return index.Errorf(index.Invalid,
			"the threshold is %d, of %d new root keys; ask for at least as many keys with --root-keys or --root-key", r.Threshold, count)
	case r.Offline != "" && count == 0:
		return index.Errorf(index.Invalid, "--offline is for new root keys; add --root")
	case r.Generate > 0 && r.Offline == "" && slices.ContainsFunc(r.RootKeys, func(key string) bool { return !isKMS(key) }):
		return index.Errorf(index.Invalid, "root keys from files stay offline, so generated ones need a folder too; add --offline DIR")
	}
	return nil
}

func (r Rotation) prepare(ctx context.Context) (change signer.Rotation, err error) {
	change = signer.Rotation{Commit: r.Online, Threshold: r.Threshold}
	change.Offline = r.Offline != "" || slices.ContainsFunc(r.RootKeys, func(key string) bool { return !isKMS(key) })
	var errRoots, errSigners error
	change.RootKeys, errRoots = loadKeys(ctx, r.RootKeys...)
	change.SignWith, errSigners = loadKeys(ctx, r.SignWith...)
	if err := errors.Join(r.check(), errRoots, errSigners); err != nil {
		return change, err
	}
	if r.HeadKey != "" {
		keys, err := loadKeys(ctx, r.HeadKey)
		if err != nil {
			return change, err
		}
		change.Head = keys[0]
	} else if r.Online {
		change.Head, err = signer.GenerateKey()
	}
	for range r.Generate {
		key, failed := signer.GenerateKey()
		change.RootKeys = append(change.RootKeys, key)
		err = errors.Join(err, failed)
	}
	return change, err
}

// apply adds the next trust root to a vault.
func (r Rotation) apply(ctx context.Context, backend sequencer.Backend) error {
	change, err := r.prepare(ctx)
	if err != nil {
		return err
	}
	unlock, err := backend.LockKeys(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	// Before the root that names them, so that they cannot be lost in between.
	generated := change.RootKeys[len(r.RootKeys):]
	if r.Offline == "" {
		generated = nil
	}
	for _, key := range generated {
		if err := disk.Vault(r.Offline).Write(signer.KeyFile(key.Public()), key.Marshal()); err != nil {
			return err
		}
	}
	_, err = signer.RotateVault(ctx, backend.Vault(), change, time.Now())
	if errors.Is(err, signer.ErrRootKeysOffline) {
		for _, key := range generated {
			err = errors.Join(err, disk.Vault(r.Offline).Remove(signer.KeyFile(key.Public())))
		}
		return fmt.Errorf("%w; give each present root key with --sign-with FILE", err)
	}
	return err
}

// Rotate adds a trust root, and returns once every index is signed under it. It is safe while
// serving, and no root key that is given to it reaches the service.
func Rotate(ctx context.Context, config Config, rotation Rotation) (api.Trust, error) {
	p, err := config.policy()
	if err != nil {
		return api.Trust{}, err
	}
	r, err := attach(ctx, p)
	if err != nil {
		return api.Trust{}, err
	}
	defer r.Close()
	hold, err := backup.ReadHold(r.folder)
	if hold != nil {
		err = backup.ErrHeld
	}
	if err := errors.Join(err, r.checkOwner()); err != nil {
		return api.Trust{}, err
	}
	if err := rotation.apply(ctx, r.backend); err != nil {
		return api.Trust{}, err
	}
	result, err := adoptKeys.run(ctx, p)
	if err != nil {
		return api.Trust{}, fmt.Errorf("the new trust root is stored, and the service moves the indexes to it as soon as it can: %w", err)
	}
	trust, err := describeTrust(r.backend.Vault())
	trust.Indexes = result.Indexes
	return trust, err
}

// ShowTrust returns the trust roots, and where the keys of the last are.
func ShowTrust(ctx context.Context, config Config) (api.Trust, error) {
	p, err := config.policy()
	if err != nil {
		return api.Trust{}, err
	}
	r, err := attach(ctx, p)
	if err != nil {
		return api.Trust{}, err
	}
	defer r.Close()
	return describeTrust(r.backend.Vault())
}

func describeTrust(vault signer.Vault) (trust api.Trust, err error) {
	chain, err := signer.ReadChain(vault)
	if err != nil {
		return trust, fmt.Errorf("the trust roots: %w", err)
	}
	for i, root := range chain {
		trust.Roots = append(trust.Roots, api.TrustRoot{
			Number: root.Number, Fingerprint: root.Fingerprint(), Time: root.Time, Expires: root.Expires, Threshold: root.Threshold,
			Replaced: sequencer.Replaced(chain[max(i-1, 0)], root),
		})
	}
	roles := []string{"head", "commit", "root"}
	for i, name := range chain.Last().KeyFiles() {
		key := api.TrustKey{Role: roles[min(i, len(roles)-1)], File: name, Place: "online"}
		switch data, err := vault.Read(name); {
		case errors.Is(err, fs.ErrNotExist) && key.Role == "root":
			key.Place = "offline"
		case errors.Is(err, fs.ErrNotExist):
			key.Place = "missing"
		case err != nil:
			return trust, err
		case !bytes.Contains(data, []byte("-----BEGIN")):
			key.Place = "kms"
		}
		trust.Keys = append(trust.Keys, key)
	}
	return trust, nil
}

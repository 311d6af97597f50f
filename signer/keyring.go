package signer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
)

// ErrRootKeysOffline means that too few root keys are at hand to sign a new root.
var ErrRootKeysOffline = errors.New("too few root keys are at hand")

// Vault keeps a keyring's files where only their owner can read them.
type Vault interface {
	// Read returns an error matching fs.ErrNotExist for an absent file.
	Read(name string) ([]byte, error)
	// Write replaces a file whole, and is durable on return.
	Write(name string, data []byte) error
	// Remove succeeds for an absent file.
	Remove(name string) error
}

// CommitKeysFile is the vault file with every public commit key, for gpg --import.
const CommitKeysFile = "commit-keys.asc"

// RootFile names the vault file of trust root number.
func RootFile(number int) string { return fmt.Sprintf("root-%d.json", number) }

// KeyFile names the vault file of a private key. Taking a root key's file out of
// the vault takes that key offline.
func KeyFile(key PublicKey) string { return key.ID()[:16] + ".key" }

func commitKeyFile(public string) string { return hexDigest([]byte(public))[:16] + ".pgp.key" }

// Keyring is a chain of trust roots with the online keys of the last. It never
// changes: [Keyring.Rotate] returns another.
type Keyring struct {
	vault  Vault
	chain  Chain
	head   *Key
	commit *openpgp.Entity
}

// Create makes trust root 1 and its keys in a vault that has none.
func Create(ctx context.Context, vault Vault, now time.Time) (*Keyring, error) {
	if _, err := vault.Read(RootFile(1)); !errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(errors.New("a trust root exists already"), err)
	}
	root, err := GenerateKey()
	if err != nil {
		return nil, err
	}
	head, err := GenerateKey()
	if err != nil {
		return nil, err
	}
	empty := &Keyring{vault: vault}
	return empty.Rotate(ctx, Rotation{Head: head, Commit: true, RootKeys: []*Key{root}, Threshold: 1}, now)
}

// Open loads a vault. The error matches fs.ErrNotExist only if it has no trust root.
func Open(ctx context.Context, vault Vault) (*Keyring, error) {
	chain, err := ReadChain(vault)
	if err != nil {
		return nil, err
	}
	root := chain.Last()
	ring := &Keyring{vault: vault, chain: chain}
	stored, err := ring.readOnlineKey(KeyFile(root.HeadKey))
	if err != nil {
		return nil, err
	}
	ring.head, err = ParseKey(ctx, stored)
	if err != nil {
		return nil, fmt.Errorf("head key: %w", err)
	}
	if ring.head.public.ID() != root.HeadKey.ID() {
		return nil, fmt.Errorf("%s is not the head key of trust root %d", KeyFile(root.HeadKey), root.Number)
	}
	stored, err = ring.readOnlineKey(commitKeyFile(root.CommitKey))
	if err != nil {
		return nil, err
	}
	ring.commit, err = parseCommitKey(string(stored))
	if err != nil {
		return nil, err
	}
	return ring, nil
}

func (k *Keyring) readOnlineKey(name string) ([]byte, error) {
	data, err := k.vault.Read(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the key file %s is missing; put it back, or replace it with `granary trust rotate`", name)
	}
	return data, err
}

// ReadChain loads a vault's trust roots, which needs no private key.
func ReadChain(vault Vault) (Chain, error) {
	var chain Chain
	for {
		data, err := vault.Read(RootFile(len(chain) + 1))
		if errors.Is(err, fs.ErrNotExist) && len(chain) > 0 {
			return chain, nil
		}
		if err != nil {
			return nil, err
		}
		chain, err = chain.Extend(data)
		if err != nil {
			return nil, err
		}
	}
}

// Chain returns the trust roots.
func (k *Keyring) Chain() Chain { return k.chain }

// Head returns the key that signs heads.
func (k *Keyring) Head() *Key { return k.head }

// Rotation says how the next trust root differs. The zero value only renews it.
type Rotation struct {
	Head      *Key   // a new head key
	Commit    bool   // make a new commit key
	RootKeys  []*Key // new root keys, in place of all the old
	Threshold int    // how many of RootKeys must sign
	Offline   bool   // keep RootKeys out of the vault
	SignWith  []*Key // present root keys that are not in the vault
}

// Rotate signs and stores the next trust root, then removes the retired keys.
func (k *Keyring) Rotate(ctx context.Context, change Rotation, now time.Time) (*Keyring, error) {
	next, signers, err := k.nextRoot(ctx, change, now.UTC().Truncate(time.Second))
	if err != nil {
		return nil, err
	}
	secrets := map[string][]byte{}
	if change.Head != nil {
		next.HeadKey = change.Head.public
		secrets[KeyFile(next.HeadKey)] = change.Head.stored
	}
	if change.Commit {
		var private string
		next.CommitKey, private, err = generateCommitKey(next.Time)
		if err != nil {
			return nil, err
		}
		secrets[commitKeyFile(next.CommitKey)] = []byte(private)
	}
	if len(change.RootKeys) > 0 {
		next.RootKeys = nil
		next.Threshold = max(change.Threshold, 1)
		for _, key := range change.RootKeys {
			next.RootKeys = append(next.RootKeys, key.public)
			if !change.Offline {
				secrets[KeyFile(key.public)] = key.stored
			}
		}
	}
	payload, err := json.Marshal(next)
	if err != nil {
		return nil, err
	}
	envelope, err := Sign(rootPayloadType, payload, append(signers, change.RootKeys...)...)
	if err != nil {
		return nil, err
	}
	chain, err := k.chain.Extend(envelope.Marshal())
	if err != nil {
		return nil, err
	}
	if err := k.store(chain, secrets); err != nil {
		return nil, err
	}
	return Open(ctx, k.vault)
}

// nextRoot returns the next root with the keys unchanged, and the present root keys.
func (k *Keyring) nextRoot(ctx context.Context, change Rotation, now time.Time) (Root, []*Key, error) {
	next := Root{Format: rootFormat, Number: len(k.chain) + 1, Time: now}
	var signers []*Key
	if len(k.chain) > 0 {
		last := k.chain.Last()
		if now.Before(last.Time) {
			next.Time = last.Time
		}
		next.Previous = last.Fingerprint()
		next.Threshold, next.RootKeys = last.Threshold, last.RootKeys
		next.HeadKey, next.CommitKey = last.HeadKey, last.CommitKey
		var err error
		signers, err = k.rootKeys(ctx, change.SignWith)
		if err != nil {
			return Root{}, nil, err
		}
	}
	next.Expires = next.Time.Add(rootLifetime)
	return next, signers, nil
}

func (k *Keyring) rootKeys(ctx context.Context, brought []*Key) ([]*Key, error) {
	last := k.chain.Last()
	var keys []*Key
	for _, public := range last.RootKeys {
		if i := slices.IndexFunc(brought, func(key *Key) bool { return key.public.ID() == public.ID() }); i >= 0 {
			keys = append(keys, brought[i])
			continue
		}
		stored, err := k.vault.Read(KeyFile(public))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, err
		}
		key, err := ParseKey(ctx, stored)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", KeyFile(public), err)
		}
		keys = append(keys, key)
	}
	if len(keys) < last.Threshold {
		return nil, fmt.Errorf("%w: trust root %d needs %d, found %d", ErrRootKeysOffline, last.Number, last.Threshold, len(keys))
	}
	return keys, nil
}

// store writes the root after its keys, so that a crash leaves a usable vault.
func (k *Keyring) store(chain Chain, secrets map[string][]byte) error {
	for name, data := range secrets {
		if err := k.vault.Write(name, data); err != nil {
			return err
		}
	}
	var commitKeys []string
	for _, root := range chain {
		commitKeys = append(commitKeys, root.CommitKey)
	}
	if err := k.vault.Write(CommitKeysFile, []byte(strings.Join(slices.Compact(commitKeys), ""))); err != nil {
		return err
	}
	if err := k.vault.Write(RootFile(len(chain)), chain.Last().raw); err != nil {
		return err
	}
	if len(k.chain) == 0 {
		return nil
	}
	kept := chain.Last().KeyFiles()
	for _, name := range k.chain.Last().KeyFiles() {
		if !slices.Contains(kept, name) {
			if err := k.vault.Remove(name); err != nil {
				return err
			}
		}
	}
	return nil
}

// KeyFiles names the vault files of a root's private keys: the head key, the commit
// key, then the root keys.
func (r *Root) KeyFiles() []string {
	names := []string{KeyFile(r.HeadKey), commitKeyFile(r.CommitKey)}
	for _, key := range r.RootKeys {
		names = append(names, KeyFile(key))
	}
	return names
}

package signer_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/json"
	"errors"
	"io/fs"
	"testing"
	"time"

	"github.com/sigstore/sigstore/pkg/cryptoutils"

	"github.com/granary/granary/signer"
)

type vault map[string][]byte

func (v vault) Read(name string) ([]byte, error) {
	if v[name] == nil {
		return nil, fs.ErrNotExist
	}
	return v[name], nil
}
func (v vault) Write(name string, data []byte) error { v[name] = data; return nil }
func (v vault) Remove(name string) error             { delete(v, name); return nil }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func p256(t *testing.T) *signer.Key {
	private := must(ecdsa.GenerateKey(elliptic.P256(), nil))
	return must(signer.ParseKey(t.Context(), must(cryptoutils.MarshalPrivateKeyToPEM(private))))
}

func TestAnEnvelopeNeedsItsTypeAndDistinctKeys(t *testing.T) {
	a, b := must(signer.GenerateKey()), p256(t)
	both := []signer.PublicKey{a.Public(), b.Public()}
	sign := func(keys ...*signer.Key) signer.Envelope {
		return must(signer.ParseEnvelope(must(signer.Sign("type", []byte("text"), keys...)).Marshal()))
	}
	if err := sign(a, b).Verify("type", both, 2); err != nil {
		t.Fatal(err)
	}
	changed, retyped := sign(a), sign(a)
	changed.Payload, retyped.PayloadType = []byte("test"), "other"
	mislabelled := signer.PublicKey{Algorithm: b.Public().Algorithm, Public: a.Public().Public}
	for name, err := range map[string]error{
		"another type asked":    sign(a).Verify("other", both, 1),
		"another type claimed":  retyped.Verify("other", both, 1),
		"changed payload":       changed.Verify("type", both, 1),
		"one key signing twice": sign(a, a).Verify("type", both, 2),
		"one key listed twice":  sign(a).Verify("type", []signer.PublicKey{a.Public(), a.Public()}, 2),
		"threshold of zero":     sign().Verify("type", both, 0),
		"a stranger":            sign(a).Verify("type", both[1:], 1),
		"another algorithm":     sign(a).Verify("type", []signer.PublicKey{mislabelled}, 1),
	} {
		if !errors.Is(err, signer.ErrSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestARootNeedsTheKeysOfBothRoots(t *testing.T) {
	files, now := vault{}, time.Now()
	first := must(signer.Create(t.Context(), files, now))
	offline := []*signer.Key{must(signer.GenerateKey()), p256(t), must(signer.GenerateKey())}
	second := must(first.Rotate(t.Context(), signer.Rotation{RootKeys: offline, Threshold: 2, Offline: true, Head: p256(t)}, now))
	for _, key := range []signer.PublicKey{first.Head().Public(), first.Chain().Last().RootKeys[0], offline[0].Public()} {
		if files[signer.KeyFile(key)] != nil {
			t.Errorf("the retired or offline key %s is in the vault", key.ID())
		}
	}
	if _, err := second.Rotate(t.Context(), signer.Rotation{SignWith: offline[:1]}, now); !errors.Is(err, signer.ErrRootKeysOffline) {
		t.Errorf("with one of two keys: %v", err)
	}
	must(second.Rotate(t.Context(), signer.Rotation{SignWith: offline[1:]}, now.Add(-time.Hour)))
	chain := must(signer.Open(t.Context(), files)).Chain()
	if len(chain) != 3 || !chain.Has(first.Chain().Last()) || chain[2].Time.Before(chain[1].Time) {
		t.Fatalf("the chain is %+v", chain)
	}

	// A root that only its own keys signed is sound in itself, and follows nothing.
	envelope := must(signer.ParseEnvelope(chain[1].Bytes()))
	alone := must(signer.Sign(envelope.PayloadType, envelope.Payload, offline...)).Marshal()
	must(signer.ParseRoot(alone))
	stranger := must(signer.Create(t.Context(), vault{}, now)).Chain().Last()
	for name, data := range map[string][]byte{
		"self-signed":        alone,
		"a skipped number":   chain[2].Bytes(),
		"another registry's": stranger.Bytes(),
	} {
		if _, err := chain[0].Next(data); !errors.Is(err, signer.ErrSignature) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if chain.Has(stranger) {
		t.Error("the chain claims another registry's root")
	}
}

func TestACommitVerifiesOnlyUnderItsOwnRoot(t *testing.T) {
	past := time.Now().AddDate(-3, 0, 0)
	first := must(signer.Create(t.Context(), vault{}, past))
	signature := must(first.SignCommit([]byte("commit"), past))
	chain := must(first.Rotate(t.Context(), signer.Rotation{Commit: true}, past)).Chain()
	old, current := must(chain[0].CommitVerifier()), must(chain[1].CommitVerifier())
	if err := old([]byte("commit"), signature); err != nil {
		t.Errorf("under an expired root: %v", err)
	}
	if old([]byte("other"), signature) == nil || current([]byte("commit"), signature) == nil || old([]byte("commit"), "") == nil {
		t.Error("a changed commit, a retired key or no signature passed")
	}
}

func TestANewerRootAsksForAnUpgrade(t *testing.T) {
	data := must(json.Marshal(signer.Envelope{Payload: []byte(`{"format":2,"rootKeys":"of another shape"}`)}))
	if _, err := signer.ParseRoot(data); !errors.Is(err, signer.ErrNewerFormat) {
		t.Fatal(err)
	}
}

func FuzzParseRoot(f *testing.F) {
	real := must(signer.Create(f.Context(), vault{}, time.Now())).Chain().Last()
	f.Add(real.Bytes())
	f.Add([]byte(`{"payload":"e30=","signatures":[{}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if root, err := signer.ParseRoot(data); err == nil && (root.Number < 1 || len(root.RootKeys) == 0) {
			t.Fatalf("accepted %+v", root)
		}
	})
}

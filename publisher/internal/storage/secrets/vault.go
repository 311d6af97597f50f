package secrets

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/signer"
)

type bucketVault struct {
	bucket *bucket.Bucket
	seal   cipher.AEAD
}

// BucketVault returns a vault in a bucket. Private keys are encrypted with AES-GCM, so
// that a bucket opened to the public by mistake does not give them away.
func BucketVault(b *bucket.Bucket, secret string) signer.Vault {
	return bucketVault{b, newCipher(secret, "granary cluster keys")}
}

// newCipher derives a cipher for one use from a secret that is too long to guess.
func newCipher(secret, use string) cipher.AEAD {
	// None of these fails for a key of 32 bytes.
	key, _ := hkdf.Key(sha256.New, []byte(secret), nil, use, 32)
	block, _ := aes.NewCipher(key)
	seal, _ := cipher.NewGCMWithRandomNonce(block)
	return seal
}

func isPrivateKey(name string) bool { return strings.HasSuffix(name, ".key") }

func (v bucketVault) Read(name string) ([]byte, error) {
	data, err := v.bucket.Read(context.Background(), name)
	if err != nil || !isPrivateKey(name) {
		return data, err
	}
	data, err = v.seal.Open(nil, nil, data, []byte(name))
	if err != nil {
		return nil, fmt.Errorf("%s%s cannot be decrypted; cluster.keys_secret must be the one that the cluster was set up with",
			v.bucket, name)
	}
	return data, nil
}

func (v bucketVault) Write(name string, data []byte) error {
	if isPrivateKey(name) {
		data = v.seal.Seal(nil, nil, data, []byte(name))
	}
	return v.bucket.Write(context.Background(), name, data)
}

func (v bucketVault) Remove(name string) error { return v.bucket.Remove(context.Background(), name) }

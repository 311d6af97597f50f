package index

import (
	"crypto/sha256"
	"encoding/hex"
)

// Digest is a SHA-256 in lower-case hexadecimal.
type Digest string

// Sum returns the digest of data.
func Sum(data []byte) Digest {
	sum := sha256.Sum256(data)
	return Digest(hex.EncodeToString(sum[:]))
}

// Valid reports whether d is well formed, and so safe in a path.
func (d Digest) Valid() bool {
	for _, c := range []byte(d) {
		if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	return len(d) == 2*sha256.Size
}

// Path is where a valid digest lies in a content-addressed folder.
func (d Digest) Path() string { return string(d[:2]) + "/" + string(d) }

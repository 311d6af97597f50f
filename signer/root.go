package signer

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

const (
	rootPayloadType = "application/vnd.granary.root+json"
	rootFormat      = 1
	rootLifetime    = 365 * 24 * time.Hour
)

// ErrNewerFormat marks data that only a later granary can read.
var ErrNewerFormat = errors.New("written in a newer format; upgrade granary")

// Root is a trust root whose own signatures have been checked.
type Root struct {
	Format    int         `json:"format"`
	Number    int         `json:"number"`
	Time      time.Time   `json:"time"`
	Expires   time.Time   `json:"expires"`
	Previous  string      `json:"previous,omitempty"` // fingerprint of root Number-1
	Threshold int         `json:"threshold"`
	RootKeys  []PublicKey `json:"rootKeys"`
	HeadKey   PublicKey   `json:"headKey"`
	CommitKey string      `json:"commitKey"` // armored OpenPGP public key

	envelope Envelope
	raw      []byte
}

// ParseRoot reads a trust root and checks that its own root keys signed it.
// Whether to trust it is the caller's decision, as is its expiry.
func ParseRoot(data []byte) (*Root, error) {
	envelope, err := ParseEnvelope(data)
	if err != nil {
		return nil, fmt.Errorf("trust root: %w", err)
	}
	root := &Root{envelope: envelope, raw: data}
	err = json.Unmarshal(envelope.Payload, root)
	if root.Format > rootFormat {
		return nil, fmt.Errorf("trust root of format %d: %w", root.Format, ErrNewerFormat)
	}
	if err != nil || root.Format < 1 || root.Number < 1 {
		return nil, errors.New("not a trust root; expected a copy of v1/keys/N.json")
	}
	if err := envelope.Verify(rootPayloadType, root.RootKeys, root.Threshold); err != nil {
		return nil, fmt.Errorf("trust root %d: %w", root.Number, err)
	}
	return root, nil
}

// Next reads the root after r and checks that r's root keys signed it too.
func (r *Root) Next(data []byte) (*Root, error) {
	next, err := ParseRoot(data)
	if err != nil {
		return nil, err
	}
	if next.Number != r.Number+1 || next.Previous != r.Fingerprint() {
		return nil, fmt.Errorf("%w: trust root %d does not follow trust root %d", ErrSignature, next.Number, r.Number)
	}
	if err := next.envelope.Verify(rootPayloadType, r.RootKeys, r.Threshold); err != nil {
		return nil, fmt.Errorf("trust root %d, by the keys of root %d: %w", next.Number, r.Number, err)
	}
	return next, nil
}

// Bytes returns the root's file.
func (r *Root) Bytes() []byte { return r.raw }

// Fingerprint is the hexadecimal SHA-256 of the root's payload.
func (r *Root) Fingerprint() string { return hexDigest(r.envelope.Payload) }

// Chain is a registry's trust roots from number 1 on, each signed by the one before.
type Chain []*Root

// Extend returns the chain with one more root, which is checked against the last.
func (c Chain) Extend(data []byte) (Chain, error) {
	parse := ParseRoot
	if len(c) > 0 {
		parse = c.Last().Next
	}
	root, err := parse(data)
	if err != nil {
		return nil, err
	}
	if root.Number != len(c)+1 {
		return nil, fmt.Errorf("%w: found trust root %d in place of root %d", ErrSignature, root.Number, len(c)+1)
	}
	return append(c[:len(c):len(c)], root), nil
}

// Last returns the newest root of a chain that is not empty.
func (c Chain) Last() *Root { return c[len(c)-1] }

// Has reports whether root is a link of the chain, which then vouches for all of it.
func (c Chain) Has(root *Root) bool {
	return root.Number <= len(c) && c[root.Number-1].Fingerprint() == root.Fingerprint()
}

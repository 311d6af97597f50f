package index

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/granary/granary/signer"
)

// FormatVersion is the version of the repository and tree that this code writes.
const FormatVersion = 1

const headPayloadType = "application/vnd.granary.head+json"

// Head is the signed statement of an index's whole state.
type Head struct {
	Format   int       `json:"format"`
	Rules    int       `json:"rules,omitempty"` // the [RulesVersion] of its commit; 0 stands for 1
	Index    string    `json:"index"`
	Serial   int64     `json:"serial"`
	Since    int64     `json:"since,omitempty"` // first serial of a recreated index
	Time     time.Time `json:"time"`
	Expires  time.Time `json:"expires"`
	Previous Digest    `json:"previous,omitempty"` // [Head.Digest] of the head before
	Root     int       `json:"root"`               // number of the trust root
	Trie     Digest    `json:"trie"`
	Settings Digest    `json:"settings"`
	Volatile bool      `json:"volatile,omitempty"` // versions may be replaced or deleted
	Partial  bool      `json:"partial,omitempty"`  // a cache: absence proves nothing

	envelope signer.Envelope
	raw      []byte
}

// ParseHead decodes head.json. Nothing in it can be believed before [Head.Verify].
func ParseHead(data []byte) (*Head, error) {
	envelope, err := signer.ParseEnvelope(data)
	if err != nil {
		return nil, Errorf(Untrusted, "head.json: %w", err)
	}
	head := &Head{envelope: envelope, raw: data}
	err = json.Unmarshal(envelope.Payload, head)
	if head.Format > FormatVersion {
		return nil, fmt.Errorf("head.json has format %d: %w", head.Format, signer.ErrNewerFormat)
	}
	if err != nil || head.Format < 1 || head.Root < 1 || head.Serial < 1 || !head.Trie.Valid() || !head.Settings.Valid() {
		return nil, Errorf(Untrusted, "head.json does not hold a head")
	}
	return head, nil
}

// Sign returns the head signed by key.
func (h Head) Sign(key *signer.Key) (*Head, error) {
	payload, err := json.Marshal(h)
	if err != nil {
		return nil, err
	}
	h.envelope, err = signer.Sign(headPayloadType, payload, key)
	if err != nil {
		return nil, err
	}
	h.raw = h.envelope.Marshal()
	return &h, nil
}

// Verify checks that the head names root and that root's head key signed it.
// Its index name, expiry and order are the caller's to judge.
func (h *Head) Verify(root *signer.Root) error {
	if h.Root != root.Number {
		return Errorf(Untrusted, "head %d of %s names trust root %d, not %d", h.Serial, h.Index, h.Root, root.Number)
	}
	if err := h.envelope.Verify(headPayloadType, []signer.PublicKey{root.HeadKey}, 1); err != nil {
		return Errorf(Untrusted, "head %d of %s: %w", h.Serial, h.Index, err)
	}
	return nil
}

// Bytes returns the signed file.
func (h *Head) Bytes() []byte { return h.raw }

// Digest is the digest of the head's payload.
func (h *Head) Digest() Digest { return Sum(h.envelope.Payload) }

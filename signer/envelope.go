package signer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/secure-systems-lab/go-securesystemslib/dsse"
)

// ErrSignature marks content that the expected keys did not sign.
var ErrSignature = errors.New("bad signature")

// Envelope is a DSSE envelope.
type Envelope struct {
	PayloadType string      `json:"payloadType"`
	Payload     []byte      `json:"payload"`
	Signatures  []Signature `json:"signatures"`
}

// Signature is one key's signature in an [Envelope].
type Signature struct {
	KeyID string `json:"keyid"`
	Sig   []byte `json:"sig"`
}

// Sign wraps payload in an envelope signed by each key.
func Sign(payloadType string, payload []byte, keys ...*Key) (Envelope, error) {
	envelope := Envelope{PayloadType: payloadType, Payload: payload}
	message := dsse.PAE(payloadType, payload)
	for _, key := range keys {
		sig, err := key.signer.SignMessage(bytes.NewReader(message))
		if err != nil {
			return Envelope{}, fmt.Errorf("signing with key %s: %w", key.public.ID(), err)
		}
		envelope.Signatures = append(envelope.Signatures, Signature{KeyID: key.public.ID(), Sig: sig})
	}
	return envelope, nil
}

// ParseEnvelope decodes an envelope without checking it.
func ParseEnvelope(data []byte) (Envelope, error) {
	var envelope Envelope
	if err := json.Unmarshal(data, &envelope); err != nil {
		return Envelope{}, fmt.Errorf("not a signed envelope: %w", err)
	}
	return envelope, nil
}

// Marshal encodes the envelope as one line of JSON.
func (e Envelope) Marshal() []byte {
	data, _ := json.Marshal(e) // strings and bytes always encode
	return append(data, '\n')
}

// Verify checks that the envelope is of payloadType and that at least threshold
// different keys among keys signed it.
func (e Envelope) Verify(payloadType string, keys []PublicKey, threshold int) error {
	if e.PayloadType != payloadType {
		return fmt.Errorf("%w: the payload type is %q, not %q", ErrSignature, e.PayloadType, payloadType)
	}
	message := dsse.PAE(e.PayloadType, e.Payload)
	signed := map[string]bool{}
	for _, key := range keys {
		verifier, err := key.verifier()
		if err != nil {
			return fmt.Errorf("%w: %w", ErrSignature, err)
		}
		id := key.ID()
		for _, s := range e.Signatures {
			if s.KeyID == id && verifier.VerifySignature(bytes.NewReader(s.Sig), bytes.NewReader(message)) == nil {
				signed[id] = true
				break
			}
		}
	}
	if needed := max(threshold, 1); len(signed) < needed {
		return fmt.Errorf("%w: %d of the %d needed signatures are valid", ErrSignature, len(signed), needed)
	}
	return nil
}

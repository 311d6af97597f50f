package index

import (
	"encoding/json"
	"fmt"

	"github.com/granary/granary/signer"
)

// KeyList is the public keys of an identity's maintainers.
type KeyList struct {
	Identity  string             `json:"identity"`
	Threshold int                `json:"threshold"` // 0: signatures are not required
	Keys      []signer.PublicKey `json:"keys,omitempty"`
}

// ParseKeyList decodes a key list.
func ParseKeyList(data []byte) (*KeyList, error) {
	list := new(KeyList)
	if err := json.Unmarshal(data, list); err != nil {
		return nil, fmt.Errorf("unreadable key list: %w", err)
	}
	return list, nil
}

// Marshal encodes the key list.
func (l *KeyList) Marshal() ([]byte, error) { return marshalIndented(l) }

// KeyListKey is the key of an identity's key list in the trie.
func KeyListKey(identity string) string { return "identity:" + identity }

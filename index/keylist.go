package index

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/signer"
)

const maxKeys = 64

// KeyList is the public keys of an identity's maintainers in one index. Its methods
// take nil for an identity that never listed any.
type KeyList struct {
	Index    string    `json:"index"`
	Identity string    `json:"identity"`
	Number   int       `json:"number"`             // from 1
	Previous Digest    `json:"previous,omitempty"` // [KeyList.Digest] of list Number-1
	Time     time.Time `json:"time"`               // when it was drawn up, in whole seconds of UTC
	// Threshold is how many keys must sign the next list or a transfer out. It is 0 only
	// in a list without keys.
	Threshold int `json:"threshold"`
	// PerFile is how many keys must sign each file of a release; 0 requires none.
	PerFile int             `json:"perFile"`
	Keys    []MaintainerKey `json:"keys,omitempty"`

	Signatures []signer.Signature `json:"signatures,omitempty"`
	// Earlier is lists 1 to Number-1, for clients that pinned one. [Change.Apply] fills it in.
	Earlier []KeyList `json:"earlier,omitempty"`
}

// MaintainerKey is an entry of a [KeyList].
type MaintainerKey struct {
	Holder string `json:"holder,omitempty"` // a user name, as a label
	signer.PublicKey
}

// ParseKeyList decodes a key list. [KeyList.CheckChain] checks it.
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

// Statement is what the keys of the list before sign.
func (l *KeyList) Statement() Statement {
	bare := *l
	bare.Signatures, bare.Earlier = nil, nil
	return Statement{keysPayloadType, canonical(bare)}
}

// Digest identifies the list and, through Previous, all before it.
func (l *KeyList) Digest() Digest {
	if l == nil {
		return ""
	}
	return Sum(l.Statement().Payload)
}

// HasKeys reports whether changes to the list and transfers out must be signed.
func (l *KeyList) HasKeys() bool { return l != nil && len(l.Keys) > 0 }

// Required is how many keys must sign each file.
func (l *KeyList) Required() int {
	if l == nil {
		return 0
	}
	return l.PerFile
}

// Key returns the listed key with an ID, or nil.
func (l *KeyList) Key(id string) *MaintainerKey {
	if l != nil {
		for i := range l.Keys {
			if l.Keys[i].ID() == id {
				return &l.Keys[i]
			}
		}
	}
	return nil
}

// Valid returns those signatures that listed keys made over a statement, one for each key.
func (l *KeyList) Valid(statement Statement, signatures []signer.Signature) []signer.Signature {
	var valid []signer.Signature
	for _, signature := range signatures {
		repeated := slices.ContainsFunc(valid, func(s signer.Signature) bool { return s.KeyID == signature.KeyID })
		if key := l.Key(signature.KeyID); key != nil && !repeated && statement.signedBy(key.PublicKey, signature) {
			valid = append(valid, signature)
		}
	}
	return valid
}

// CheckFile refuses a file of a release that fewer than needed of the listed keys signed.
func (l *KeyList) CheckFile(rules Rules, name string, release *Release, file File, needed int) error {
	if needed == 0 {
		return nil
	}
	if valid := len(l.Valid(FileStatement(rules, name, release, file), file.Signatures)); valid < needed {
		return Errorf(SignatureRequired, "%s %s: the identity %s requires %d of its maintainers' keys to sign each file, and %s has %d",
			name, release.Version, l.Identity, l.PerFile, file.Name, valid)
	}
	return nil
}

// Numbered returns the list itself or an earlier one, or nil. The chain must be checked.
func (l *KeyList) Numbered(number int) *KeyList {
	switch {
	case l == nil || number < 1 || number > l.Number:
		return nil
	case number == l.Number:
		return l
	default:
		return &l.Earlier[number-1]
	}
}

// CheckChain checks that each list, from the first to this one, follows the one before.
func (l *KeyList) CheckChain() error {
	var previous *KeyList
	for i := range l.Earlier {
		if err := l.Earlier[i].follows(previous); err != nil {
			return err
		}
		previous = &l.Earlier[i]
	}
	return l.follows(previous)
}

func (l *KeyList) follows(previous *KeyList) error {
	if err := l.Check(); err != nil {
		return err
	}
	number := 1
	if previous != nil {
		number = previous.Number + 1
	}
	sameOwner := previous == nil || l.Index == previous.Index && l.Identity == previous.Identity
	if l.Number != number || l.Previous != previous.Digest() || !sameOwner {
		return Errorf(Conflict, "key list %d of %s does not name list %d as its predecessor; draw it up again from the present list",
			l.Number, l.Identity, number-1)
	}
	if !previous.HasKeys() {
		if len(l.Valid(l.Statement(), l.Signatures)) == 0 {
			return Errorf(SignatureRequired, "key list %d of %s follows no keys, so one of its own must sign it", l.Number, l.Identity)
		}
	} else if valid := len(previous.Valid(l.Statement(), l.Signatures)); valid < previous.Threshold {
		return Errorf(SignatureRequired, "key list %d of %s must be signed by %d of the keys of list %d, and is by %d",
			l.Number, l.Identity, previous.Threshold, previous.Number, valid)
	}
	return nil
}

// Check refuses a malformed list. It checks no signature.
func (l *KeyList) Check() error {
	if err := CheckIdentity(l.Identity); err != nil {
		return err
	}
	_, offset := l.Time.Zone()
	switch count := len(l.Keys); {
	case count > maxKeys:
		return Errorf(TooLarge, "a key list may have at most %d keys", maxKeys)
	case l.Threshold < min(1, count) || l.Threshold > count:
		return Errorf(Invalid, "the threshold is %d, and must be from %d to the number of keys, %d", l.Threshold, min(1, count), count)
	case l.PerFile < 0 || l.PerFile > count:
		return Errorf(Invalid, "%d signatures for each file cannot come from %d keys", l.PerFile, count)
	case offset != 0 || l.Time.Nanosecond() != 0 || l.Time.Year() < 1970 || l.Time.Year() > 9999:
		return Errorf(Invalid, "the time of a key list is in whole seconds of UTC")
	}
	for i, key := range l.Keys {
		if err := key.Check(); err != nil {
			return Errorf(Invalid, "key %d of the list: %w", i+1, err)
		}
		if l.Key(key.ID()) != &l.Keys[i] {
			return Errorf(Invalid, "the key %s is listed twice", key.ID())
		}
		if key.Holder != "" && !userPattern.MatchString(key.Holder) {
			return Errorf(Invalid, "the holder %q of a key must be a user name", key.Holder)
		}
	}
	return checkSignatureForms(l.Signatures)
}

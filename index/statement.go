package index

import (
	"bytes"
	"slices"

	"github.com/granary/granary/signer"
)

// Each purpose has its own type, so that no signature serves another.
const (
	filePayloadType     = "application/vnd.granary.file+json"
	keysPayloadType     = "application/vnd.granary.keys+json"
	transferPayloadType = "application/vnd.granary.transfer+json"
	votePayloadType     = "application/vnd.granary.vote+json"
)

// Statement is what a maintainer or voter signs: a DSSE envelope less its signatures.
// It is never stored, since whoever checks a signature derives it from what they will
// use. docs/format-signatures.md gives the bytes.
type Statement struct {
	Type    string
	Payload []byte
}

// Sign returns a signature by each key.
func (s Statement) Sign(keys ...*signer.Key) ([]signer.Signature, error) {
	envelope, err := signer.Sign(s.Type, s.Payload, keys...)
	return envelope.Signatures, err
}

func (s Statement) signedBy(key signer.PublicKey, signature signer.Signature) bool {
	envelope := signer.Envelope{PayloadType: s.Type, Payload: s.Payload, Signatures: []signer.Signature{signature}}
	return envelope.Verify(s.Type, []signer.PublicKey{key}, 1) == nil
}

func canonical[T any](value T) []byte {
	var out bytes.Buffer
	_ = newEncoder(&out).Encode(value) // strings, numbers and bytes always encode
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

type fileStatement struct {
	Format       string       `json:"format"`
	Name         string       `json:"name"`
	Version      string       `json:"version"`
	Dependencies []Dependency `json:"dependencies,omitempty"`
	File         string       `json:"file"`
	Role         Role         `json:"role,omitempty"`
	SHA256       Digest       `json:"sha256"`
}

func describeFile(rules Rules, name, version string, release *Release, file File) fileStatement {
	dependencies := file.Dependencies
	if !rules.AddsFiles() { // else the release's are those of whichever file came first
		dependencies = slices.Concat(release.Dependencies, dependencies)
	}
	return fileStatement{rules.Name(), name, version, dependencies, file.Name, file.Role, file.SHA256}
}

// FileStatement says that a file belongs to a release of a package. It names no index
// and no owner, so it holds after a promotion.
func FileStatement(rules Rules, name string, release *Release, file File) Statement {
	return Statement{filePayloadType, canonical(describeFile(rules, name, release.Version, release, file))}
}

// TransferStatement agrees to the transfer that is a package's number-th in an index,
// from 1. It reads the handover's From, To and Keys.
func TransferStatement(indexName string, record *Record, number int, handover Handover) Statement {
	return Statement{transferPayloadType, canonical(struct {
		Index  string `json:"index"`
		Format string `json:"format"`
		Name   string `json:"name"`
		Number int    `json:"number"`
		From   string `json:"from"`
		To     string `json:"to"`
		Keys   Digest `json:"keys,omitempty"`
	}{indexName, record.Format, record.Name, number, handover.From, handover.To, handover.Keys})}
}

// VoteStatement is a user's choice on one operation of a question.
func VoteStatement(question string, subject Digest, voter string, choice Choice) Statement {
	return Statement{votePayloadType, canonical(struct {
		Question string `json:"question"`
		Subject  Digest `json:"subject"`
		Voter    string `json:"voter"`
		Choice   Choice `json:"choice"`
	}{question, subject, voter, choice})}
}

// FileSignatures is signatures over [FileStatement], by the name of the file.
type FileSignatures map[string][]signer.Signature

// SignRelease signs every file of a release with each key.
func SignRelease(rules Rules, name string, release *Release, keys ...*signer.Key) (FileSignatures, error) {
	signed := FileSignatures{}
	for _, file := range release.Files {
		signatures, err := FileStatement(rules, name, release, file).Sign(keys...)
		if err != nil {
			return nil, err
		}
		signed[file.Name] = signatures
	}
	return signed, nil
}

const maxSignatures = 128

// checkSignatureForms keeps anything but signatures out of the history.
func checkSignatureForms(signatures []signer.Signature) error {
	const shortest, longest = 8, 80 // bytes of Ed25519 and of P-256 in ASN.1
	if len(signatures) > maxSignatures {
		return Errorf(TooLarge, "there are %d signatures on one thing, over the limit of %d", len(signatures), maxSignatures)
	}
	for _, s := range signatures {
		if !Digest(s.KeyID).Valid() || len(s.Sig) < shortest || len(s.Sig) > longest {
			return Errorf(Invalid, "a signature is malformed; make it with `granary key sign` or --sign")
		}
	}
	return nil
}

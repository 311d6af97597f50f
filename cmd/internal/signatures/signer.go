package signatures

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/signer"
)

// Signer signs with the keys at hand, and adds what others signed before. One goroutine uses it.
type Signer struct {
	Keys []*signer.Key

	path  string
	sheet sheet
}

// sheet is the file of --collect. It holds no statements: each signer derives those from
// their own command line, so nobody signs what another wrote.
type sheet struct {
	Time       time.Time                           `json:"time"`       // of a key list drawn up with it
	Signatures map[index.Digest][]signer.Signature `json:"signatures"` // by the digest of a statement
}

// Open loads some keys, or the default one, and the signatures collected in a file, if one is named.
func Open(ctx context.Context, locations []string, collect string) (*Signer, error) {
	s := &Signer{path: collect, sheet: sheet{time.Now().UTC().Truncate(time.Second), map[index.Digest][]signer.Signature{}}}
	if collect != "" {
		data, err := os.ReadFile(collect)
		if len(data) > 0 { // an empty file, as mktemp leaves, is a new one
			err = s.sheet.parse(collect, data)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if len(locations) == 0 {
		location, err := DefaultKey()
		if err != nil {
			return nil, err
		}
		// Whoever only sends what others signed needs no key.
		if _, err := os.Stat(location); err == nil || len(s.sheet.Signatures) == 0 || os.Getenv("GRANARY_KEY") != "" {
			locations = []string{location}
		}
	}
	for _, location := range locations {
		key, err := Load(ctx, location)
		if err != nil {
			return nil, err
		}
		s.Keys = append(s.Keys, key)
	}
	return s, nil
}

func (s *sheet) parse(path string, data []byte) error {
	data, err := text.Decode(path, data)
	if err != nil {
		return err
	}
	var read sheet
	err = json.Unmarshal(data, &read)
	if err == nil && (read.Signatures == nil || read.Time.IsZero()) {
		err = errors.New(`it lacks "time" or "signatures"`)
	}
	if err != nil {
		return index.Errorf(index.Invalid,
			"%s is not a file of collected signatures (%w); give --collect one as granary wrote it, or a new name", path, err)
	}
	*s = read
	return nil
}

// Time is when the collecting began, so that every signer draws up the same key list.
func (s *Signer) Time() time.Time { return s.sheet.Time }

// Sign returns all the signatures on a statement.
func (s *Signer) Sign(statement index.Statement) ([]signer.Signature, error) {
	fresh, err := statement.Sign(s.Keys...)
	if err != nil {
		return nil, err
	}
	digest := index.Sum(append([]byte(statement.Type+"\n"), statement.Payload...))
	all := s.sheet.Signatures[digest]
	for _, signature := range fresh {
		all = append(slices.DeleteFunc(slices.Clone(all), func(s signer.Signature) bool { return s.KeyID == signature.KeyID }), signature)
	}
	s.sheet.Signatures[digest] = all
	return all, nil
}

// SignRelease signs each file of a release.
func (s *Signer) SignRelease(rules index.Rules, name string, release *index.Release) (signed index.FileSignatures, err error) {
	signed = index.FileSignatures{}
	for _, file := range release.Files {
		signed[file.Name], err = s.Sign(index.FileStatement(rules, name, release, file))
		if err != nil {
			return nil, err
		}
	}
	return signed, nil
}

// Save writes the collected signatures, if a file was named for them.
func (s *Signer) Save() error {
	if s.path == "" {
		return nil
	}
	data, err := json.MarshalIndent(s.sheet, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(s.path, append(data, '\n'), 0o644)
}

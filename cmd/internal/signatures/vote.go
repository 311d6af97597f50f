package signatures

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
)

// SignBallot signs a vote with the signer's one key, and with a +1 also the files and
// transfers in question. It takes no digest to sign from the service, but derives each from
// the operations. open gives a reader of the question's index, and is called for a transfer.
func (s *Signer) SignBallot(
	ctx context.Context, q api.Question, voter string, choice index.Choice, open func() (*client.Client, error),
) (*api.SignedBallot, error) {
	if len(s.Keys) != 1 {
		return nil, index.Errorf(index.Invalid, "a vote is signed with one key; give --key once")
	}
	ballot := &api.SignedBallot{Key: s.Keys[0].Public()}
	signVote := func(subject index.Digest, action api.SignedAction) error {
		signatures, err := index.VoteStatement(q.ID, subject, voter, choice).Sign(s.Keys[0])
		if err == nil {
			action.Vote = signatures[0].Sig
			ballot.Actions = append(ballot.Actions, action)
		}
		return err
	}
	if len(q.Actions) == 0 {
		return ballot, signVote("", api.SignedAction{})
	}
	for _, action := range q.Actions {
		op := action.Op
		rules, err := formats.Rules(op.Format)
		var signed api.SignedAction
		switch {
		case err != nil || choice != index.PlusOne:
		case op.Release != nil:
			signed.Files, err = index.SignRelease(rules, op.Name, op.Release, s.Keys[0])
		case op.Kind == index.Transfer:
			var reader *client.Client
			reader, err = open()
			if err == nil {
				signed.Transfer, err = s.SignTransfer(ctx, reader, op.Format+":"+op.Name, op.To)
			}
		}
		if err == nil {
			err = signVote(op.Subject(q.Index, rules), signed)
		}
		if err != nil {
			return nil, err
		}
	}
	return ballot, nil
}

// StagedFile is a file of a question, and where it goes under a folder.
type StagedFile struct {
	client.StoredFile
	Path string `json:"path"`
}

// StagedFiles lists a question's files. The paths stay inside dir, whatever the service says.
func StagedFiles(q api.Question, dir string) []StagedFile {
	files := []StagedFile{}
	for _, action := range q.Actions {
		op := action.Op
		for _, file := range op.Release.Stored() {
			name := file.Name
			if !filepath.IsLocal(name) || filepath.Base(name) != name {
				name = index.FileName(name)
			}
			path := filepath.Join(dir, index.FileName(op.Format+"-"+op.Name+"-"+op.Version), name)
			files = append(files, StagedFile{client.StoredFile{Name: file.Name, Size: file.Size, SHA256: file.SHA256}, path})
		}
	}
	return files
}

// Save writes a file's content, and keeps it only if it is what the question names.
func (f StagedFile) Save(content io.Reader) error {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o755); err != nil {
		return err
	}
	temp, err := os.CreateTemp(filepath.Dir(f.Path), ".download-")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	err = f.check(io.TeeReader(io.LimitReader(content, f.Size+1), temp))
	if closing := temp.Close(); err != nil || closing != nil {
		return errors.Join(err, closing)
	}
	return os.Rename(temp.Name(), f.Path)
}

// Check refuses a file on disk that is not what the question names.
func (f StagedFile) Check() error {
	file, err := os.Open(f.Path)
	if err != nil {
		return index.Errorf(index.Invalid, "the question has a file that was not reviewed (%w); fetch it with `granary question download`", err)
	}
	defer file.Close()
	return f.check(file)
}

func (f StagedFile) check(content io.Reader) error {
	hash := sha256.New()
	if _, err := io.Copy(hash, content); err != nil {
		return err
	}
	if actual := index.Digest(hex.EncodeToString(hash.Sum(nil))); actual != f.SHA256 {
		return index.Errorf(index.Untrusted,
			"%s has the SHA-256 %s, but the question names %s; download and review it again", f.Path, actual, f.SHA256)
	}
	return nil
}

package pypi

import (
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/write/registry"
)

const (
	maxParts       = 20_000   // a field for each classifier and requirement
	maxFieldBytes  = 1 << 20  // of a field that is used
	maxIgnoredSize = 64 << 20 // of all the others, which repeat the file's own metadata
)

// form is what is taken from an upload's fields. The rest is read from the file.
type form struct {
	action, sha256, attestations string
	fileName                     string
	file                         *blob.Staged
}

func (r *routes) upload(call *ecosystem.Call) error {
	ctx := call.R.Context()
	caller, err := call.Caller()
	if err != nil {
		return err
	}
	if err := r.service.Admit(ctx, caller, call.Index); err != nil {
		return err
	}
	parts, err := call.R.MultipartReader()
	if err != nil {
		return index.Errorf(index.Invalid, "an upload must be multipart/form-data, as twine and uv send it")
	}
	var sent form
	defer func() { sent.file.Discard() }()
	if err := sent.read(parts, r.service.Stage); err != nil {
		return err
	}
	receipt, err := r.service.Publish(ctx, caller, call.Index, registry.Upload{
		Format: rules.Name(), FileName: sent.fileName, Archive: sent.file, Claims: []byte(sent.attestations),
	})
	if index.CodeOf(err) == index.Conflict {
		return index.Errorf(index.Conflict, "File already exists: %w", err) // scripts look for these words
	} else if err != nil {
		return err
	}
	// Always 200: twine takes nothing else for success.
	call.W.Header().Set("Content-Type", "text/plain; charset=utf-8")
	call.W.Header().Set("X-Content-Type-Options", "nosniff")
	if receipt.Question != "" {
		fmt.Fprintf(call.W, "%s is not published yet: it waits for approval at %s\n", sent.fileName, receipt.Question)
	} else {
		fmt.Fprintf(call.W, "%s is in %s/%s/pypi/simple/%s/\n", sent.fileName, r.service.PublicURL, receipt.Index, receipt.Name)
	}
	for _, warning := range receipt.Warnings {
		fmt.Fprintln(call.W, "warning:", warning)
	}
	return nil
}

// read takes the fields in any order. The caller discards the file, even after an error.
func (f *form) read(parts *multipart.Reader, stage func(io.Reader) (*blob.Staged, error)) error {
	used := map[string]*string{":action": &f.action, "sha256_digest": &f.sha256, "attestations": &f.attestations}
	ignored := &io.LimitedReader{N: maxIgnoredSize}
	for count := 0; ; count++ {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped one is a form that breaks off
			return f.check()
		} else if err != nil {
			return malformed(err)
		}
		switch field := part.FormName(); {
		case field == "content" && f.file != nil:
			return index.Errorf(index.Invalid, "the form has more than one file; upload one at a time")
		case field == "content":
			f.fileName = part.FileName()
			f.file, err = stage(part)
		case used[field] != nil:
			*used[field], err = readField(part)
		default:
			ignored.R = part
			_, err = io.Copy(io.Discard, ignored)
		}
		if err != nil {
			return malformed(err)
		}
		if count >= maxParts || ignored.N == 0 {
			return index.Errorf(index.TooLarge, "the form is over the limit of %d fields or %d bytes beside its file; shorten the description",
				maxParts, maxIgnoredSize)
		}
	}
}

func readField(part *multipart.Part) (string, error) {
	data, err := io.ReadAll(io.LimitReader(part, maxFieldBytes+1))
	if len(data) > maxFieldBytes {
		return "", index.Errorf(index.TooLarge, "the field %s is over the limit of %d bytes", part.FormName(), maxFieldBytes)
	}
	return strings.TrimSpace(string(data)), err
}

func malformed(err error) error {
	if _, refusal := errors.AsType[*index.Error](err); refusal {
		return err
	}
	return index.Errorf(index.Invalid, "the form is cut off or malformed (%w); upload it again", err)
}

func (f *form) check() error {
	switch {
	case f.action != "" && f.action != "file_upload":
		return index.Errorf(index.Invalid, "the action %.50q is not supported; a project is made by its first upload", f.action)
	case f.file == nil:
		return index.Errorf(index.Invalid, `the form has no file in the field "content"`)
	case f.sha256 != "" && !strings.EqualFold(f.sha256, string(f.file.Digest)):
		return index.Errorf(index.Invalid, "%.300q does not match the sha256_digest sent with it; upload it again", f.fileName)
	}
	return nil
}

package cargo

import (
	"encoding/binary"
	"io"
	"net/http"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// splitUpload reads a publish up to its archive, which is left to be streamed. The body
// is JSON and then the archive, each after its length in four little-endian bytes.
func splitUpload(body io.Reader, limits policy.Limits) (claims []byte, archiveSize int64, err error) {
	cutOff := index.Errorf(index.Invalid, "the upload is cut off, or is not what `cargo publish` sends; send it again")
	var size uint32
	if binary.Read(body, binary.LittleEndian, &size) != nil {
		return nil, 0, cutOff
	}
	if int64(size) > int64(limits.Manifest) {
		return nil, 0, index.Errorf(index.TooLarge, "the crate's metadata and README have %d bytes, over the limit of %d; shorten the README",
			size, int64(limits.Manifest))
	}
	claims, err = io.ReadAll(io.LimitReader(body, int64(size)))
	if index.CodeOf(err) != "" {
		return nil, 0, err
	}
	if err != nil || len(claims) != int(size) || binary.Read(body, binary.LittleEndian, &size) != nil {
		return nil, 0, cutOff
	}
	if int64(size) > int64(limits.Upload) {
		return nil, 0, index.Errorf(index.TooLarge, "the crate has %d bytes, over the limit of %d; "+
			"leave out large files with `exclude` in Cargo.toml", size, int64(limits.Upload))
	}
	return claims, int64(size), nil
}

func (r *routes) publish(call *ecosystem.Call, caller *account.Caller) error {
	ctx := call.R.Context()
	if err := r.service.Admit(ctx, caller, call.Index); err != nil {
		return err
	}
	claims, size, err := splitUpload(fair.Held(ctx, call.R.Body), r.service.Limits)
	if err != nil {
		return err
	}
	archive, err := r.service.Stage(io.LimitReader(call.R.Body, size))
	if err != nil {
		return err
	}
	defer archive.Discard()
	if archive.Size != size {
		return index.Errorf(index.Invalid, "the upload is cut off after %d of the crate's %d bytes; send it again", archive.Size, size)
	}
	receipt, err := r.service.Publish(ctx, caller, call.Index, registry.Upload{
		Format: rules.Name(), FileName: "the crate", Archive: archive, Claims: claims,
	})
	if err != nil {
		return err
	}
	var reply struct {
		Warnings struct {
			Other []string `json:"other,omitempty"`
		} `json:"warnings"`
	}
	reply.Warnings.Other = receipt.Warnings
	if receipt.Question != "" {
		reply.Warnings.Other = append(reply.Warnings.Other, "this release waits for approval at "+receipt.Question+"; cargo need not wait for it")
	}
	return answer(call, http.StatusOK, reply)
}

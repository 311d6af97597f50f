package transaction

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"io"
	"path"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// MaxManifestsBytes bounds the JSON that describes the releases of one request.
const MaxManifestsBytes = 64 << 20

// BulkOptions is how to publish a bulk archive.
type BulkOptions struct {
	Atomic bool // all or nothing
	DryRun bool
	// Format, Identity and Private hold for the releases whose manifests do not say.
	Format   string
	Identity string
	Private  bool
}

// Bulk publishes the releases in a tar, a gzipped tar or a zip. If that has the file
// [api.ManifestsFile], it says what to publish; otherwise every file is an archive.
func (s *Service) Bulk(
	ctx context.Context, caller *account.Caller, indexName string, content io.Reader, options BulkOptions,
) (api.Summary, error) {
	if err := s.access.Admit(ctx, caller, indexName); err != nil {
		return api.Summary{}, err
	}
	u := &unpacked{Service: s, files: map[index.Digest]*blob.Staged{}, room: int64(s.policy.Quota)}
	defer u.discard()
	take := func(name string, file io.Reader) error { return u.take(ctx, name, file) }
	if err := walkBulk(content, s.tempDir, u.room, take); err != nil {
		return api.Summary{}, err
	}
	manifests, err := u.manifests(options)
	if err != nil {
		return api.Summary{}, err
	}
	b := s.newBatch(caller, indexName, options.DryRun)
	defer b.discard()
	if err := b.prepare(ctx, manifests, u.source(manifests)); err != nil {
		return api.Summary{}, err
	}
	submit := b.submitApart
	if options.Atomic {
		submit = b.submitAtomically
	}
	if err := submit(ctx); err != nil {
		return api.Summary{}, err
	}
	return b.summary(), nil
}

// unpacked is the files of a bulk archive, on disk.
type unpacked struct {
	*Service
	files    map[index.Digest]*blob.Staged
	found    []api.Manifest // one for each file
	declared *api.Manifests
	room     int64 // bytes left
}

func (u *unpacked) discard() {
	for _, file := range u.files {
		file.Discard()
	}
}

func (u *unpacked) take(ctx context.Context, name string, content io.Reader) error {
	name = strings.ReplaceAll(name, `\`, "/")
	base := path.Base(name)
	switch {
	case strings.HasPrefix(base, ".") || strings.Contains(name, "__MACOSX/"): // what file managers add
		return nil
	case base == api.ManifestsFile:
		return u.declare(fair.Held(ctx, content))
	}
	if err := u.checkCount(len(u.found)/2 + 1); err != nil { // each release may bring a README
		return err
	}
	file, err := u.staging.Stage(content)
	if err != nil {
		return index.Errorf(index.CodeOf(err), "%.300s: %w", name, err)
	}
	u.found = append(u.found, api.Manifest{FileName: base, Content: api.Content{SHA256: file.Digest, Size: file.Size}})
	if u.files[file.Digest] != nil {
		file.Discard()
	} else if u.files[file.Digest] = file; file.Sync() != nil { // which closes it
		return index.Errorf(index.Unavailable, "the registry could not store %.300s; sending it again is safe", name)
	}
	u.room -= file.Size
	if u.room < 0 {
		return index.Errorf(index.TooLarge, "the archive unpacks to more than the limit of %d bytes; send it in parts", u.policy.Quota)
	}
	return nil
}

func (u *unpacked) declare(content io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(content, MaxManifestsBytes))
	if index.CodeOf(err) != "" {
		return err
	} else if err == nil {
		data, err = text.Decode(api.ManifestsFile, data)
	}
	if err := text.CheckJSONValues(api.ManifestsFile, data); err != nil {
		return err
	}
	if u.declared != nil {
		err = errors.New("the archive has two")
	}
	u.declared = new(api.Manifests)
	if err == nil {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.DisallowUnknownFields() // a misspelt "private" must not make a package public
		err = decoder.Decode(u.declared)
	}
	if err != nil {
		return index.Errorf(index.Invalid, "%s cannot be used (%w); `granary export` writes an example", api.ManifestsFile, err)
	}
	return nil
}

func (u *unpacked) manifests(options BulkOptions) ([]api.Manifest, error) {
	manifests := u.found
	if u.declared != nil {
		manifests = u.declared.Releases
	}
	if len(manifests) == 0 {
		return nil, index.Errorf(index.Invalid, "the archive holds no release; put built files in a tar or zip")
	}
	if options.Format != "" {
		if _, err := formats.Named(options.Format); err != nil {
			return nil, err
		}
	}
	for i := range manifests {
		m := &manifests[i]
		m.Format = cmp.Or(m.Format, options.Format)
		m.Identity = cmp.Or(m.Identity, options.Identity)
		m.Private = m.Private || options.Private
	}
	return manifests, u.checkCount(len(manifests))
}

// source hands out a file itself if one manifest names it, and else copies, since each
// is discarded by its taker.
func (u *unpacked) source(manifests []api.Manifest) source {
	uses := map[index.Digest]int{}
	for _, m := range manifests {
		for _, content := range m.Contents() {
			uses[content.SHA256]++
		}
	}
	return func(digest index.Digest) (*blob.Staged, error) {
		file := u.files[digest]
		switch {
		case file == nil:
			return nil, index.Errorf(index.Invalid, "no file in the archive has the SHA-256 %.64q that %s names; it is missing or damaged",
				digest, api.ManifestsFile)
		case uses[digest] == 1:
			return file, nil
		default:
			return u.staging.Stage(file.Reader())
		}
	}
}

// walkBulk visits the regular files of a tar, gzipped tar or zip, reading at most about limit bytes.
func walkBulk(content io.Reader, tempDir string, limit int64, visit func(name string, content io.Reader) error) (err error) {
	stream := bufio.NewReader(content)
	switch start, _ := stream.Peek(4); { // a short one fails as a tar
	case bytes.Equal(start, []byte("PK\x03\x04")):
		err = walkZip(stream, tempDir, limit, visit)
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		var plain io.Reader
		plain, err = gzip.NewReader(stream)
		if err == nil {
			err = walkTar(plain, limit, visit)
		}
	default:
		err = walkTar(stream, limit, visit)
	}
	if err != nil && index.CodeOf(err) == "" {
		return index.Errorf(index.Invalid, "the upload is no whole tar, tar.gz or zip (%w); make it again", err)
	}
	return err
}

func walkTar(stream io.Reader, limit int64, visit func(string, io.Reader) error) error {
	const headers = 256 << 20
	bounded := &io.LimitedReader{R: stream, N: limit + headers}
	archive := tar.NewReader(bounded)
	for {
		header, err := archive.Next()
		switch {
		case bounded.N <= 0:
			return index.Errorf(index.TooLarge, "the archive is over the limit of %d bytes; send it in parts", limit)
		case errors.Is(err, io.EOF):
			return nil
		case err == nil && header.Typeflag == tar.TypeReg:
			err = visit(header.Name, archive)
		}
		if err != nil {
			return err
		}
	}
}

// walkZip spools the archive, since a zip is read from its end.
func walkZip(stream io.Reader, tempDir string, limit int64, visit func(string, io.Reader) error) error {
	spooled, err := blob.Stage(tempDir, stream, limit)
	if err != nil && index.CodeOf(err) == "" && !errors.Is(err, io.ErrUnexpectedEOF) {
		err = sequencer.Unavailable(err)
	}
	if err != nil {
		return err
	}
	defer spooled.Discard()
	archive, err := format.Upload{Name: "the archive", Content: spooled, Size: spooled.Size}.OpenZip()
	if err != nil {
		return err
	}
	for _, file := range archive.File {
		if !file.Mode().IsRegular() {
			continue
		}
		content, err := file.Open()
		if err != nil {
			return err
		}
		err = visit(file.Name, content)
		if content.Close(); err != nil {
			return err
		}
	}
	return nil
}

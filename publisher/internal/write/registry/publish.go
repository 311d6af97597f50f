package registry

import (
	"bytes"
	"context"
	"runtime"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// Upload is an archive that a client sent, and what it said about it.
type Upload struct {
	Format   string // empty to go by the file's name
	FileName string
	Archive  *blob.Staged // from [staging.Area.Stage]; whoever staged it discards it
	Claims   []byte       // see [format.Upload]
	Readme   []byte       // for an archive that cannot hold one
	// Signatures is maintainers' signatures, as JSON.
	Signatures []byte
	Identity   string // who should own the package if it is new
	Private    bool
	Tags       []string
	DryRun     bool
	// Expect, if set, sees what the archive holds, and may refuse or adjust it.
	Expect func(*format.Package) error
}

// Prepared is a release that was read and is ready for [Registry.Submit].
type Prepared struct {
	Op       index.Op
	Private  bool
	Warnings []string
	Blobs    []*blob.Staged // the archive, then the files derived from it
}

// Discard deletes the derived files. The archive stays its stager's to discard.
func (p *Prepared) Discard() {
	for _, file := range p.Blobs[1:] {
		file.Discard()
	}
}

// readers bounds the archives being unpacked, and so the memory that they take.
var readers = fair.NewQueue(4 * runtime.NumCPU())

// defaultTagger is a format in which a publish that names no tag moves some.
type defaultTagger interface {
	DefaultTags(record *index.Record, version string) []string
}

// Prepare reads an upload bound for an index. It checks no right to the package.
func (r *Registry) Prepare(ctx context.Context, caller *account.Caller, indexName string, upload Upload) (*Prepared, error) {
	x, err := r.access.Publishable(ctx, caller, indexName)
	if err != nil {
		return nil, err
	}
	f, pkg, err := r.inspect(ctx, upload)
	if err != nil {
		return nil, err
	}
	pkg.Release.Origin = caller.Origin
	op := index.Op{
		Kind: index.Publish, Format: f.Name(), Name: pkg.Name, Version: pkg.Release.Version, Owner: upload.Identity, Tags: upload.Tags,
		Release: &pkg.Release,
	}
	if tagger, tags := f.(defaultTagger); tags && len(op.Tags) == 0 {
		found, err := r.holder(ctx, r.newRequest(caller, x, f, op.Name, op.Owner, pkg.Private || upload.Private))
		if err != nil {
			return nil, err
		}
		op.Tags = tagger.DefaultTags(found.record, op.Version)
	}
	if err := attachSignatures(&op, upload.Signatures); err != nil {
		return nil, err
	}
	prepared := &Prepared{Op: op, Private: pkg.Private || upload.Private, Warnings: pkg.Warnings, Blobs: []*blob.Staged{upload.Archive}}
	for _, derived := range pkg.Derived {
		staged, err := r.stage(bytes.NewReader(derived.Data))
		if err != nil {
			prepared.Discard()
			return nil, err
		}
		prepared.Blobs = append(prepared.Blobs, staged)
	}
	return prepared, nil
}

func (r *Registry) inspect(ctx context.Context, upload Upload) (format.Format, *format.Package, error) {
	f, err := formats.ForFile(upload.FileName)
	if upload.Format != "" {
		f, err = formats.Named(upload.Format)
	}
	if err != nil {
		return nil, nil, err
	}
	turn, err := readers.Take(ctx)
	if err != nil {
		return nil, nil, err
	}
	defer turn.End()
	archive := upload.Archive
	pkg, err := format.Inspect(f, format.Upload{
		Name: upload.FileName, Content: archive, Size: archive.Size, SHA256: archive.Digest, Limits: r.policy.Limits.Archive(),
		Claims: upload.Claims,
	})
	if err != nil {
		return nil, nil, err
	}
	if len(upload.Readme) > 0 {
		pkg.AddReadme(upload.Readme)
	}
	if upload.Expect != nil {
		err = upload.Expect(pkg)
	}
	return f, pkg, err
}

// Publish reads an upload and commits it. Call [access.Checker.Admit] before receiving the upload.
func (r *Registry) Publish(ctx context.Context, caller *account.Caller, indexName string, upload Upload) (client.Receipt, error) {
	prepared, err := r.Prepare(ctx, caller, indexName, upload)
	if err != nil {
		return client.Receipt{}, err
	}
	defer prepared.Discard()
	write := Write{Ops: []index.Op{prepared.Op}, Blobs: prepared.Blobs, Private: map[int]bool{0: prepared.Private}, DryRun: upload.DryRun}
	result, err := r.Submit(ctx, caller, indexName, write)
	if err != nil {
		return client.Receipt{}, err
	}
	receipt := result.Receipt(0)
	receipt.Warnings = slices.Concat(prepared.Warnings, receipt.Warnings)
	return receipt, nil
}

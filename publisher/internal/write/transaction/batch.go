package transaction

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// batch is archives on their way from manifests to one index.
type batch struct {
	writer Writer
	limits policy.Limits
	caller *account.Caller
	index  string
	dryRun bool
	items  []*item
}

type item struct {
	api.Manifest
	files    []*blob.Staged // to discard
	prepared *registry.Prepared
	receipt  *client.Receipt
	refusal  error
}

// source gives a file, which the batch will discard. It is called from many goroutines.
type source func(index.Digest) (*blob.Staged, error)

func (s *Service) newBatch(caller *account.Caller, indexName string, dryRun bool) *batch {
	return &batch{writer: s.writer, limits: s.limits, caller: caller, index: indexName, dryRun: dryRun}
}

func (b *batch) discard() {
	for _, it := range b.items {
		for _, file := range it.files {
			file.Discard()
		}
	}
}

// concernsAll tells a failure of the service or the caller from the refusal of one release.
func concernsAll(err error) bool {
	return err != nil && slices.Contains([]index.Code{"", index.Unavailable, index.ReadOnly, index.Unauthenticated}, index.CodeOf(err))
}

// prepare reads the archives, and sorts them by package and version. Each keeps its own refusal.
func (b *batch) prepare(ctx context.Context, manifests []api.Manifest, open source) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(max(8, runtime.NumCPU())) // more than the cores, to share the disk's flushes
	for _, m := range manifests {
		it := &item{Manifest: m}
		b.items = append(b.items, it)
		group.Go(func() error {
			it.refusal = b.read(ctx, it, open)
			if concernsAll(it.refusal) {
				return it.refusal
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	slices.SortStableFunc(b.items, compareItems)
	b.yieldDefaultTags()
	return nil
}

func (b *batch) read(ctx context.Context, it *item, open source) (err error) {
	upload := registry.Upload{Format: it.Format, FileName: it.FileName, Identity: it.Identity, Private: it.Private, Tags: it.Tags}
	if len(it.Signatures) > 0 {
		upload.Signatures = audit.JSON(it.Signatures)
	}
	if it.Readme != nil {
		upload.Readme, err = b.readReadme(it, open)
		if err != nil {
			return err
		}
	}
	upload.Archive, err = open(it.SHA256)
	if err != nil {
		return err
	}
	it.files = append(it.files, upload.Archive)
	it.prepared, err = b.writer.Prepare(ctx, b.caller, b.index, upload)
	if err != nil {
		return err
	}
	it.files = it.prepared.Blobs
	for _, file := range it.files {
		if err := file.Sync(); err != nil { // which also closes it, so that thousands can wait
			return sequencer.Unavailable(err)
		}
	}
	return nil
}

func (b *batch) readReadme(it *item, open source) ([]byte, error) {
	file, err := open(it.Readme.SHA256)
	if err != nil {
		return nil, err
	}
	defer file.Discard()
	if limit := int64(b.limits.Manifest); file.Size > limit {
		return nil, index.Errorf(index.TooLarge, "its README is over the limit of %d bytes; shorten it", limit)
	}
	return io.ReadAll(file.Reader())
}

func (it *item) op() index.Op {
	if it.prepared == nil {
		return index.Op{}
	}
	return it.prepared.Op
}

func compareItems(a, b *item) int {
	x := a.op()
	y := b.op()
	if order := cmp.Or(cmp.Compare(x.Format, y.Format), cmp.Compare(x.Name, y.Name)); order != 0 || x.Format == "" {
		return order
	}
	rules, _ := formats.Rules(x.Format) // it has just read the archive
	return rules.Compare(x.Version, y.Version)
}

// yieldDefaultTags keeps a tag that a release gets by default off one that asked for it.
func (b *batch) yieldDefaultTags() {
	type tag struct{ format, name, tag string }
	asked := map[tag]bool{}
	for _, it := range b.items {
		for _, name := range it.Tags {
			asked[tag{it.op().Format, it.op().Name, name}] = true
		}
	}
	for _, it := range b.items {
		if it.prepared != nil && len(it.Tags) == 0 {
			op := &it.prepared.Op
			op.Tags = slices.DeleteFunc(op.Tags, func(name string) bool { return asked[tag{op.Format, op.Name, name}] })
		}
	}
}

func (b *batch) submitAtomically(ctx context.Context) error {
	for _, it := range b.items {
		if it.refusal != nil {
			return index.Errorf(index.CodeOf(it.refusal), "nothing was published, because of %s: %w", it.FileName, it.refusal)
		}
	}
	err := b.submit(ctx, b.items)
	if err != nil && !concernsAll(err) {
		err = index.Errorf(index.CodeOf(err), "nothing was published: %w", err)
	}
	return err
}

// submitApart publishes what it can: in one commit if nothing is refused, else by halves.
func (b *batch) submitApart(ctx context.Context) error {
	items := slices.DeleteFunc(slices.Clone(b.items), func(it *item) bool { return it.refusal != nil })
	for len(items) > 0 {
		if err := b.bisect(ctx, items); err != nil {
			return err
		}
		// What lacked a dependency may have it now.
		before := len(items)
		items = slices.DeleteFunc(items, func(it *item) bool { return it.refusal == nil })
		if len(items) == before {
			break
		}
	}
	return nil
}

func (b *batch) bisect(ctx context.Context, items []*item) error {
	err := b.submit(ctx, items)
	switch {
	case err == nil || concernsAll(err):
		return err
	case len(items) == 1:
		items[0].refusal = err
		return nil
	}
	if err := b.bisect(ctx, items[:len(items)/2]); err != nil {
		return err
	}
	return b.bisect(ctx, items[len(items)/2:])
}

func (b *batch) submit(ctx context.Context, items []*item) error {
	write := registry.Write{Private: map[int]bool{}, DryRun: b.dryRun}
	var positions []int
	for _, it := range items {
		op := it.prepared.Op
		positions = append(positions, len(write.Ops))
		write.Private[len(write.Ops)] = it.prepared.Private
		write.Ops = append(write.Ops, op)
		write.Blobs = append(write.Blobs, it.files...)
		if it.Yanked {
			write.Ops = append(write.Ops, index.Op{Kind: index.Yank, Format: op.Format, Name: op.Name, Version: op.Version, Reason: it.Reason})
		}
		if it.Deprecated != "" {
			write.Ops = append(write.Ops, index.Op{
				Kind: index.Deprecate, Format: op.Format, Name: op.Name, Version: op.Version, Reason: it.Deprecated,
			})
		}
	}
	result, err := b.writer.Submit(ctx, b.caller, b.index, write)
	if err != nil {
		return err
	}
	for i, it := range items {
		receipt := result.Receipt(positions[i])
		if i > 0 {
			receipt.Warnings = nil // those of the whole write are said once
		}
		for _, warning := range it.prepared.Warnings {
			receipt.Warnings = append(slices.Clip(receipt.Warnings), fmt.Sprintf("%s: %s", it.FileName, warning))
		}
		it.receipt, it.refusal = &receipt, nil
	}
	return nil
}

func (b *batch) summary() api.Summary {
	summary := api.Summary{Releases: []api.Outcome{}}
	for _, it := range b.items {
		outcome := api.Outcome{FileName: it.FileName, SHA256: it.SHA256, Receipt: it.receipt}
		switch {
		case it.refusal != nil:
			summary.Refused++
			outcome.Error = &client.Problem{Code: index.CodeOf(it.refusal), Message: it.refusal.Error()}
		case it.receipt.Waiting():
			summary.Held++
		case it.receipt.Changed:
			summary.Published++
		default:
			summary.Unchanged++
		}
		summary.Releases = append(summary.Releases, outcome)
	}
	return summary
}

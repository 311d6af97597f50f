package registry

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// unnamedSource stands in a public history for the private index that a release came from.
const unnamedSource = "(private)"

// Promote copies a release that one index shows into another, with the same files,
// signatures and owner. It takes the same rights, and meets the same rules, as publishing it there.
func (r *Registry) Promote(ctx context.Context, caller *account.Caller, from string, promotion api.Promotion) (client.Receipt, error) {
	if err := r.access.Admit(ctx, caller, promotion.To); err != nil {
		return client.Receipt{}, err
	}
	target, err := r.access.Publishable(ctx, caller, promotion.To)
	if err != nil {
		return client.Receipt{}, err
	}
	source, err := r.access.Readable(ctx, caller, from)
	if err != nil {
		return client.Receipt{}, err
	}
	found, release, err := r.promotable(ctx, caller, from, promotion)
	if err != nil {
		return client.Receipt{}, err
	}
	if err := r.checkDownloadable(ctx, caller, source, found, release); err != nil {
		return client.Receipt{}, err
	}
	copied := *release
	copied.Files = slices.Clone(release.Files)
	op := index.Op{
		Kind: index.Publish, Format: found.Record.Format, Name: found.Record.Name, Version: release.Version, Owner: found.Record.Owner,
		From: from, Release: &copied,
	}
	if source.Settings().Private && !target.Settings().Private {
		op.From = unnamedSource
	}
	private, err := r.staysPrivate(ctx, source, target, found, release, promotion.Public)
	if err != nil {
		return client.Receipt{}, err
	}
	if tagger, tags := found.Format.(defaultTagger); tags {
		q := r.newRequest(caller, target, found.Format, op.Name, op.Owner, private)
		q.public = promotion.Public
		earlier, err := r.holder(ctx, q)
		if err != nil {
			return client.Receipt{}, err
		}
		op.Tags = tagger.DefaultTags(earlier.record, op.Version)
	}
	write := Write{Ops: []index.Op{op}, Private: map[int]bool{0: private}, Public: promotion.Public, DryRun: promotion.DryRun}
	result, err := r.Submit(ctx, caller, promotion.To, write)
	if err != nil {
		return client.Receipt{}, err
	}
	return result.Receipt(0), nil
}

// staysPrivate reports whether a promoted release asks not to be public. toPublic overrules all but its manifest.
func (r *Registry) staysPrivate(
	ctx context.Context, source, target *sequencer.Index, found views.Found, release *index.Release, toPublic bool,
) (bool, error) {
	if toPublic && target.Settings().Private {
		return false, errNotPublic(target)
	}
	if !toPublic {
		if kept, err := r.keptPrivate(ctx, source, found, release.Version); kept || err != nil {
			return kept, err
		}
	}
	if !source.Settings().Private || target.Settings().Private {
		return false, nil
	}
	marked, err := r.markedPrivate(ctx, found.Format, release)
	if err == nil && marked && toPublic {
		err = index.Errorf(index.Invalid, "%s %s is private by its manifest; publish a version without that mark",
			found.Record.Name, release.Version)
	}
	return marked, err
}

func (r *Registry) promotable(
	ctx context.Context, caller *account.Caller, from string, promotion api.Promotion,
) (views.Found, *index.Release, error) {
	found, err := r.source.Shown(ctx, caller, from, index.ParseRef(promotion.Package))
	if err != nil {
		return found, nil, err
	}
	name, release := found.Record.Name, found.Record.Release(found.Format, promotion.Version)
	switch {
	case release == nil:
		err = index.Errorf(index.NotFound, "index %s has no version %s of %s", from, promotion.Version, name)
	case release.State == index.Revoked:
		err = index.Errorf(index.Gone, "%s %s was revoked, and its files are gone", name, release.Version)
	case release.State == index.Yanked:
		err = index.Errorf(index.Conflict, "%s %s is yanked; unyank it first", name, release.Version)
	case found.Record.Owner == "" ||
		slices.ContainsFunc(release.Files, func(f index.File) bool { return f.Publisher == "" || f.Publisher == index.System }):
		err = index.Errorf(index.Invalid, "%s %s comes from an upstream and has no owner here; download it, and publish the file",
			name, release.Version)
	}
	return found, release, err
}

// checkDownloadable refuses a release that the index lists, and whose files it would not give this caller.
func (r *Registry) checkDownloadable(
	ctx context.Context, caller *account.Caller, x *sequencer.Index, found views.Found, release *index.Release,
) error {
	sieve, err := r.source.Downloadable(ctx, caller, x)
	if err != nil {
		return err
	}
	passed, err := sieve(found.Format, found.Record.Name, []*index.Release{release})
	if err != nil || len(passed) > 0 {
		return err
	}
	return index.Errorf(index.NotFound, "this token reads %s only through another index, which does not show %s %s; use a token for %[1]s",
		x.Name, found.Record.Name, release.Version)
}

// markedPrivate reports whether a manifest of a release asks not to be public. Only the archives say so.
func (r *Registry) markedPrivate(ctx context.Context, f format.Format, release *index.Release) (bool, error) {
	for _, file := range release.Files {
		if file.Role != index.Archive {
			continue
		}
		content, err := r.blobs.Open(ctx, file.SHA256)
		if err != nil {
			return false, err
		}
		pkg, err := format.Inspect(f, format.Upload{
			Name: file.Name, Content: content, Size: file.Size, SHA256: file.SHA256, Limits: r.policy.Limits.Archive(),
		})
		content.Close()
		if err != nil || pkg.Private {
			return true, err
		}
	}
	return false, nil
}

package cluster

import (
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

func (b *Backend) treeFolder(settings *index.Settings) *bucket.Bucket {
	if settings.Private || settings.Partial() {
		return b.bucket.Under(privateTrees).Under(settings.Name)
	}
	return b.bucket.Under(publicTrees).Under(settings.Name)
}

// Tree implements [sequencer.Backend].
func (b *Backend) Tree(settings *index.Settings) site.Tree {
	return bucket.Tree{Bucket: b.treeFolder(settings), Settings: settings, Blobs: bucket.Blobs{Bucket: b.BlobFolder()}, Fenced: true}
}

// Top implements [sequencer.Backend].
func (b *Backend) Top() site.Tree { return bucket.Tree{Bucket: b.bucket.Under(publicTrees)} }

// RebuildOptions implements [sequencer.Backend]. Its workers are many, since they wait for the network.
func (*Backend) RebuildOptions() site.Options { return site.Options{Workers: 32} }

// generatorOf returns the generator's revision and the base URL that made all of a tree, or "" if several did.
func (b *Backend) generatorOf(ctx context.Context, name string) (generator string, err error) {
	_, err = db.One(ctx, b.db, `SELECT maker FROM refs WHERE index_name = ?`, name).Scan(&generator)
	return generator, err
}

// TreeIntact implements [sequencer.Backend]. A bucket loses no write, so only the generator and base URL count.
func (b *Backend) TreeIntact(ctx context.Context, name, stamp string) (bool, error) {
	generator, err := b.generatorOf(ctx, name)
	return generator != "" && strings.HasPrefix(stamp, generator+" "), err
}

// NoteCleanStop implements [sequencer.Backend]. Each commit has noted all that the next start needs.
func (*Backend) NoteCleanStop(context.Context, map[string]string) error { return nil }

// BaseURL returns the base URL of the trees, or "" if there is no one such.
func (b *Backend) BaseURL(ctx context.Context) (string, error) {
	generator, err := b.generatorOf(ctx, index.Main)
	_, url, _ := strings.Cut(generator, " ")
	return url, err
}

// Flush writes the lists of all packages, whichever instance left them trailing.
func (l *ledger) Flush(ctx context.Context, writer sequencer.Writer) error {
	if p, err := l.backend.progress(ctx, l.name); err != nil || p.listed == p.commit {
		return err
	}
	return writer.Locked(ctx, func() error {
		tip := writer.Tip()
		listed, err := l.repo.At(l.listed)
		if err != nil {
			listed = l.repo.Empty(nil)
		}
		delta, err := repo.Diff(listed, tip)
		if err != nil {
			return err
		}
		if err := writer.Site().Skip(delta); err != nil {
			return err
		}
		if err := writer.Site().Flush(ctx, tip); err != nil {
			return err
		}
		const noteListed = `UPDATE refs SET listed = commit_id, touches = touches + 1 WHERE index_name = ? AND commit_id = ?`
		return l.backend.changeRef(ctx, noteListed, l.name, tip.Commit)
	})
}

func (l *ledger) Sweep(ctx context.Context, writer sequencer.Writer) (waiting int, err error) {
	l.sweeping.Lock()
	defer l.sweeping.Unlock()
	if l.sweeper == nil {
		l.sweeper = site.New(&sweptTree{Tree: writer.Site().Tree(), writer: writer}, writer.BaseURL())
	}
	l.sweeper.Tree().(*sweptTree).settings = writer.Tip().Head.Settings
	_, waiting, err = l.sweeper.Sweep(ctx)
	return waiting, err
}

// sweptTree removes a file only between the commits of all instances. The fence then spares
// an object that a commit has written again since the sweep began.
type sweptTree struct {
	site.Tree
	writer   sequencer.Writer
	settings index.Digest
}

func (t *sweptTree) Remove(ctx context.Context, serial int64, paths ...string) error {
	return t.writer.BetweenCommits(ctx, func() error {
		if t.writer.Tip().Head.Settings != t.settings {
			return nil // a rebuild may have taken an old object into use, without writing it
		}
		return t.Tree.Remove(ctx, serial, paths...)
	})
}

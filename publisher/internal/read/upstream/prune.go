package upstream

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	flushEvery   = 5 * time.Minute
	pruneEvery   = 24 * time.Hour
	absenceKept  = 30 * 24 * time.Hour // for an outage; anyone may ask for any name
	evictsAtOnce = 500
)

type use struct {
	index  string
	digest index.Digest
}

// Served notes that a cached file was sent, in memory: a download needs no write. fetched
// tells that this request had to fetch it.
func (c *Cache) Served(indexName string, digest index.Digest, fetched bool) {
	if !fetched {
		c.count(fileKind, hit)
	}
	c.usedMu.Lock()
	defer c.usedMu.Unlock()
	c.used[use{indexName, digest}] = true
}

func (c *Cache) flush(ctx context.Context) error {
	c.usedMu.Lock()
	used := c.used
	c.used = map[use]bool{}
	c.usedMu.Unlock()
	if len(used) == 0 {
		return nil
	}
	return c.db.WriteLazily(ctx, func(tx db.Querier) error {
		for u := range used {
			if _, err := tx.Exec(ctx, `UPDATE upstream_files SET used = ? WHERE index_name = ? AND digest = ?`,
				time.Now().Unix(), u.index, string(u.digest)); err != nil {
				return err
			}
		}
		return nil
	})
}

// Run notes the use of files and prunes by the policy, until ctx ends. Then it ends the fetches.
func (c *Cache) Run(ctx context.Context) {
	defer c.transport.CloseIdleConnections()
	defer c.stop()
	var pruned time.Time
	for ctx.Err() == nil {
		stopping := sleep(ctx, flushEvery) != nil
		err := c.flush(context.WithoutCancel(ctx))
		if !stopping && err == nil && time.Since(pruned) >= pruneEvery && c.writable(ctx) == nil {
			pruned = time.Now()
			err = c.pruneAll(ctx)
		}
		if err != nil {
			c.log.Warn("keeping up the caches of upstreams failed", "error", err)
		}
	}
}

func (c *Cache) pruneAll(ctx context.Context) error {
	which := api.CachePrune{Unused: int64(time.Duration(c.policy.PruneUnused).Seconds())}
	if c.policy.PruneAbove > 0 {
		which.MaxSize = new(int64(c.policy.PruneAbove))
	}
	for _, x := range c.indexes.All() {
		if x.Settings().Partial() && (which.Unused > 0 || which.MaxSize != nil) {
			if _, err := c.Prune(ctx, index.System, x, which); err != nil {
				return err
			}
		}
	}
	return c.write(ctx, `DELETE FROM upstream_documents WHERE missing AND fetched < ?`, time.Now().Add(-absenceKept).UnixMilli())
}

// cachedFile is a file that a cache holds.
type cachedFile struct {
	evict index.Op
	size  int64
	used  int64
	added int64 // serial
}

// Prune removes cached files, least recently used first. Their digests stay in the history,
// so a file that is fetched again must be the same.
func (c *Cache) Prune(ctx context.Context, by string, x *sequencer.Index, which api.CachePrune) (pruned api.CachePruned, err error) {
	files, err := c.cachedFiles(ctx, by, x)
	if err != nil {
		return pruned, err
	}
	for _, file := range files {
		pruned.KeptFiles++
		pruned.KeptBytes += file.size
	}
	var ops []index.Op
	for _, file := range files {
		old := which.Unused > 0 && file.used <= time.Now().Unix()-which.Unused
		if !old && (which.MaxSize == nil || pruned.KeptBytes <= *which.MaxSize) {
			break
		}
		ops = append(ops, file.evict)
		pruned.Files++
		pruned.Bytes += file.size
		pruned.KeptFiles--
		pruned.KeptBytes -= file.size
	}
	if which.DryRun {
		return pruned, nil
	}
	for chunk := range slices.Chunk(ops, evictsAtOnce) {
		if _, err := x.Submit(ctx, sequencer.Write{Ops: chunk}); err != nil {
			return pruned, err
		}
	}
	return pruned, nil
}

// cachedFiles lists a cache's files, least recently used first.
func (c *Cache) cachedFiles(ctx context.Context, by string, x *sequencer.Index) (files []cachedFile, err error) {
	if err := c.flush(ctx); err != nil {
		return nil, err
	}
	type row struct {
		digest index.Digest
		used   int64
	}
	rows, err := db.All(ctx, c.db, func(r *row) []any { return []any{&r.digest, &r.used} }, `SELECT digest, used FROM upstream_files
		WHERE index_name = ?`, x.Name)
	if err != nil {
		return nil, err
	}
	used := make(map[index.Digest]int64, len(rows))
	for _, r := range rows {
		used[r.digest] = max(used[r.digest], r.used)
	}
	var unknown [][2]string // after the loss of the database; their age starts now
	now := time.Now().Unix()
	err = x.Tip().Walk(ctx, func(entry *repo.Entry) error {
		if entry.Record == nil {
			return nil
		}
		for _, release := range entry.Record.Releases {
			for _, file := range release.Stored() {
				if used[file.SHA256] == 0 {
					unknown = append(unknown, [2]string{string(file.SHA256), entry.Key})
				}
				evict := index.Op{
					Kind: index.Evict, Format: entry.Record.Format, Name: entry.Record.Name, Version: release.Version, By: by, Files: []string{file.Name},
				}
				files = append(files, cachedFile{evict, file.Size, cmp.Or(used[file.SHA256], now), file.Serial})
			}
		}
		return nil
	})
	for _, file := range unknown {
		if err == nil {
			err = c.write(ctx, `INSERT INTO upstream_files (index_name, digest, package, used) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`,
				x.Name, file[0], file[1], now)
		}
	}
	slices.SortStableFunc(files, func(a, b cachedFile) int { return cmp.Or(cmp.Compare(a.used, b.used), cmp.Compare(a.added, b.added)) })
	return files, err
}

// Fetched returns the packages for which any cache has fetched a file, pruned since or not.
func (c *Cache) Fetched(ctx context.Context, digest index.Digest) ([]catalog.Use, error) {
	return db.All(ctx, c.db, func(use *catalog.Use) []any { return []any{&use.Index, &use.Package} },
		`SELECT index_name, package FROM upstream_files WHERE digest = ?`, string(digest))
}

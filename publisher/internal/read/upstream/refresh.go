package upstream

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const namesKey = "pypi names"

// Refresh has a cache ask its upstreams again, at the next use of each package given as
// FORMAT:NAME or bare, or of any. Until an upstream answers, what it said before still
// serves. It returns how many documents that concerns.
func (c *Cache) Refresh(ctx context.Context, by string, x *sequencer.Index, packages []string) (marked int64, err error) {
	var keys []string
	for _, name := range packages {
		candidates := formats.All()
		if prefix, bare, qualified := strings.Cut(name, ":"); qualified {
			f, err := formats.Named(prefix)
			if err != nil {
				return 0, err
			}
			candidates, name = []format.Format{f}, bare
		}
		for _, f := range candidates {
			keys = append(keys, documentOf(f, name))
		}
	}
	defer c.epoch.Add(1)
	err = c.registry.DB.Write(ctx, func(tx db.Querier) (err error) {
		const mark = `UPDATE upstream_documents SET fetched = 0 WHERE index_name = ? AND `
		if marked = 0; len(packages) == 0 {
			marked, err = tx.Exec(ctx, mark+`key != ? AND key NOT LIKE 'sumdb/%'`, x.Name, namesKey)
		}
		for _, key := range keys {
			count, failed := tx.Exec(ctx, mark+`(key = ? OR key LIKE ? ESCAPE '\')`, x.Name, key, db.Like(key)+"@%")
			marked, err = marked+count, errors.Join(err, failed)
		}
		if err != nil {
			return err
		}
		return audit.Append(ctx, tx, audit.Row{Actor: by, Type: "upstream.refresh", Target: x.Name, Index: x.Name, Private: true, After: audit.JSON(packages)})
	})
	return marked, err
}

// FetchNames fetches the list of all names, for search, and returns their number. Only
// Python's protocol has such a list; listed is false for a cache without that upstream.
func (c *Cache) FetchNames(ctx context.Context, x *sequencer.Index) (count int, listed bool, err error) {
	o := c.originOf(x, "pypi")
	if o == nil || o.Format != "pypi" {
		return 0, false, nil
	}
	doc, err := o.askSimple(ctx, "", nil, parseProjects)
	if errors.Is(err, errAbsent) {
		err = index.Errorf(index.NotFound, "the pypi upstream of the index %s has no list of its projects", x.Name)
	}
	if err != nil {
		return 0, true, err
	}
	return bytes.Count(doc.Body, []byte("\n")), true, o.store(ctx, namesKey, doc, time.Now())
}

// NamesVersion changes whenever [Cache.Names] does. It is 0 if none were fetched.
func (c *Cache) NamesVersion(ctx context.Context, x *sequencer.Index) (version int64, err error) {
	_, err = db.One(ctx, c.registry.DB, `SELECT fetched FROM upstream_documents WHERE index_name = ? AND key = ?`, x.Name, namesKey).Scan(&version)
	return version, err
}

// Names returns what [Cache.FetchNames] last fetched.
func (c *Cache) Names(ctx context.Context, x *sequencer.Index) ([]string, error) {
	h, err := (&origin{Cache: c, x: x}).load(ctx, namesKey, nil, 0)
	if h == nil {
		return nil, err
	}
	return strings.Fields(string(h.Body)), nil
}

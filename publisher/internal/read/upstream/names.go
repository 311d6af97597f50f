package upstream

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

func namesKey(format string) string { return format + " names" }

// NameListers returns the formats whose registries list all their packages.
func (c *Cache) NameListers() []string {
	return slices.DeleteFunc(c.Formats(), func(format string) bool { return !c.listsNames(format) })
}

func (c *Cache) listsNames(format string) bool {
	_, lists := c.Protocol(format).(NameLister)
	return lists
}

// FetchNames fetches the lists of all names, for search, and returns their number. listed
// is false if none of the cache's upstreams has such a list.
func (c *Cache) FetchNames(ctx context.Context, x *sequencer.Index) (count int, listed bool, _ error) {
	for _, format := range c.NameListers() {
		o := c.originOf(x, format)
		if o == nil || o.Format != format {
			continue
		}
		listed = true
		doc, err := o.protocol.(NameLister).Names(ctx, o)
		if errors.Is(err, ErrAbsent) {
			err = index.Errorf(index.NotFound, "the %s upstream of the index %s has no list of its projects", format, x.Name)
		}
		if err != nil {
			return count, true, err
		}
		count += bytes.Count(doc.Body, []byte("\n"))
		if err := o.store(ctx, namesKey(format), doc, time.Now()); err != nil {
			return count, true, err
		}
	}
	return count, listed, nil
}

// NamesVersion changes whenever [Cache.Names] does. It is 0 if none were fetched.
func (c *Cache) NamesVersion(ctx context.Context, x *sequencer.Index, format string) (version int64, err error) {
	if !x.Settings().Partial() || !c.listsNames(format) {
		return 0, nil
	}
	const query = `SELECT fetched FROM upstream_documents WHERE index_name = ? AND key = ?`
	_, err = db.One(ctx, c.db, query, x.Name, namesKey(format)).Scan(&version)
	return version, err
}

// Names returns what [Cache.FetchNames] last fetched.
func (c *Cache) Names(ctx context.Context, x *sequencer.Index, format string) ([]string, error) {
	o := &origin{Cache: c, x: x}
	h, err := o.load(ctx, namesKey(format), nil, 0)
	if h == nil {
		return nil, err
	}
	return strings.Fields(string(h.Body)), nil
}

package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/internal/trie"
	indexview "github.com/granary/granary/index/view"
)

const maxBases = 256

// Record returns a package as the index and its bases show it. The code
// [index.NotFound] means that its absence is proven, as far as no index is a cache
// of an upstream.
func (c *Client) Record(ctx context.Context, format, name string) (*index.Record, error) {
	rules, err := formats.Named(format)
	if err != nil {
		return nil, err
	}
	record, err := c.lookup(ctx, rules, name)
	if record == nil && err == nil {
		err = index.Errorf(index.NotFound, "index %s has no %s package %s; check the name and --index", c.options.Index, format, name)
	}
	return record, err
}

// Find is [Client.Record] for FORMAT:NAME, or a bare name that only one format has.
func (c *Client) Find(ctx context.Context, name string) (*index.Record, error) {
	if ref := index.ParseRef(name); ref.Format != "" {
		return c.Record(ctx, ref.Format, ref.Name)
	}
	var found *index.Record
	var spellings []string
	for _, f := range formats.All() {
		if f.CheckName(name) != nil {
			continue
		}
		record, err := c.lookup(ctx, f, name)
		if err != nil {
			return nil, err
		}
		if record != nil {
			found = record
			spellings = append(spellings, f.Name()+":"+name)
		}
	}
	switch len(spellings) {
	case 0:
		return nil, index.Errorf(index.NotFound, "index %s has no package %s; check the name and --index", c.options.Index, name)
	case 1:
		return found, nil
	}
	return nil, index.Errorf(index.Invalid, "several formats have a package %s; write %s", name, strings.Join(spellings, " or "))
}

// lookup returns nil for a package that is absent.
func (c *Client) lookup(ctx context.Context, rules index.Rules, name string) (*index.Record, error) {
	// Whoever cannot read every base is refused, even if the first index has the name.
	views := map[string]*view{}
	if err := c.gather(ctx, []string{c.options.Index}, views); err != nil {
		return nil, err
	}
	family := indexview.Family{Top: c.options.Index, Settings: map[string]*index.Settings{}}
	for indexName, v := range views {
		family.Settings[indexName] = v.settings
	}
	parts, err := family.Resolve(rules, name, func(indexName string) (*index.Record, error) {
		return c.own(ctx, views[indexName], rules, name)
	})
	if err != nil {
		return nil, err
	}
	f, err := formats.Named(rules.Name())
	if err != nil {
		return nil, err
	}
	record := indexview.Join(f, parts)
	if record != nil && len(record.Releases) == 0 {
		c.warnf("the allow and deny lists of the index %s refuse %s", c.options.Index, record.Name)
		return nil, nil
	}
	return record, nil
}

// gather adds the last index of a line of inheritance to views, and all its bases.
func (c *Client) gather(ctx context.Context, line []string, views map[string]*view) error {
	name := line[len(line)-1]
	switch {
	case slices.Contains(line[:len(line)-1], name):
		return index.Errorf(index.Invalid, "the bases form a cycle, %s; an admin must edit one of these indexes", strings.Join(line, " → "))
	case views[name] != nil:
		return nil
	case len(views) > maxBases:
		return index.Errorf(index.TooLarge, "index %s has more than the limit of %d bases", line[0], maxBases)
	}
	if err := index.CheckName(name); err != nil {
		return err
	}
	v, err := c.view(ctx, name, nil)
	if err != nil {
		return err
	}
	views[name] = v
	for _, base := range v.settings.Bases {
		if err := c.gather(ctx, append(slices.Clip(line), base), views); err != nil {
			return err
		}
	}
	return nil
}

// own returns the record that an index holds itself, or nil.
func (c *Client) own(ctx context.Context, v *view, rules index.Rules, name string) (*index.Record, error) {
	var upstreamDown error
	if v.head.Partial && !c.host.offline && !c.host.folder {
		// Asking by name makes the service pull the package. Only the next head vouches for it.
		_, err := c.host.read(ctx, v.head.Index, index.RecordPath(rules.Name(), name), maxRecordBytes)
		switch code := index.CodeOf(err); {
		case err == nil:
			v, err = c.newerView(ctx, v)
			if err != nil {
				return nil, err
			}
		case code != index.NotFound && code != index.Gone:
			upstreamDown = err
		}
	}
	record, err := c.proven(ctx, v, rules, name)
	if errors.Is(err, errWithheld) { // replaced nodes are dropped after a while
		if v, again := c.newerView(ctx, v); again == nil {
			record, err = c.proven(ctx, v, rules, name)
		}
	}
	if err == nil && record == nil {
		err = upstreamDown
	}
	if err != nil {
		return nil, fmt.Errorf("looking up %s: %w", name, err)
	}
	return record, nil
}

// newerView reads the head of v's index again, starting after this call began.
func (c *Client) newerView(ctx context.Context, v *view) (*view, error) {
	current, err := c.view(ctx, v.head.Index, nil)
	if err != nil {
		return nil, err
	}
	return c.view(ctx, v.head.Index, current)
}

// provenObject returns what a head's trie holds under key, or nil with proof of absence.
func (c *Client) provenObject(ctx context.Context, head *index.Head, key string) ([]byte, error) {
	digest, err := trie.Lookup(func(digest index.Digest) ([]byte, error) {
		if data, known := c.nodes.Load(digest); known {
			return data.([]byte), nil
		}
		data, err := c.object(ctx, head.Index, digest, maxNodeBytes)
		if err == nil {
			c.nodes.Store(digest, data)
		}
		return data, err
	}, head.Trie, key)
	if digest == "" {
		return nil, err
	}
	return c.object(ctx, head.Index, digest, maxRecordBytes)
}

func (c *Client) proven(ctx context.Context, v *view, rules index.Rules, name string) (*index.Record, error) {
	data, err := c.provenObject(ctx, v.head, index.IDOf(rules, name).String())
	if data == nil {
		return nil, err
	}
	record, err := index.ParseRecord(data)
	if err != nil {
		return nil, err
	}
	return c.accept(v, rules, name, record)
}

// accept is the one way by which a record, proven to be in v's trie, comes into use.
func (c *Client) accept(v *view, rules index.Rules, name string, record *index.Record) (*index.Record, error) {
	if record.Format != rules.Name() || rules.Key(record.Name) != rules.Key(name) {
		return nil, index.Errorf(index.Untrusted, "index %s files the record of %s:%s under another name; tell the registry's operator",
			v.head.Index, record.Format, record.Name)
	}
	ownership := &index.Record{Format: record.Format, Name: record.Name, Owner: record.Owner, Transfers: record.Transfers}
	c.records.Store(v.head.Index+" "+index.IDOf(rules, name).String(), ownership)
	for _, release := range record.Releases {
		if release.State == index.Revoked {
			continue
		}
		for _, file := range release.Files {
			c.holders.LoadOrStore(file.SHA256, v.head.Index)
		}
	}
	return record, nil
}

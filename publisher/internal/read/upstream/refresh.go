package upstream

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Refresh has a cache ask its upstreams again, at the next use of each package given as
// FORMAT:NAME or bare, or of any. Until an upstream answers, what it said before still
// serves. It returns how many documents that concerns.
func (c *Cache) Refresh(ctx context.Context, by string, x *sequencer.Index, packages []string) (marked int64, err error) {
	conditions, err := c.documentsAbout(packages)
	if err != nil {
		return 0, err
	}
	defer c.epoch.Add(1)
	err = c.db.Write(ctx, func(tx db.Querier) error {
		marked = 0
		for _, which := range conditions {
			args := append([]any{x.Name}, which.args...)
			count, err := tx.Exec(ctx, `UPDATE upstream_documents SET fetched = 0 WHERE index_name = ?`+which.sql, args...)
			if err != nil {
				return err
			}
			marked += count
		}
		row := audit.Row{Actor: by, Type: "upstream.refresh", Target: x.Name, Index: x.Name, Private: true, After: audit.JSON(packages)}
		return audit.Append(ctx, tx, row)
	})
	return marked, err
}

// condition narrows a statement to some documents.
type condition struct {
	sql  string
	args []any
}

func (c *Cache) documentsAbout(packages []string) (conditions []condition, _ error) {
	if len(packages) == 0 {
		return []condition{c.allButNamesAndRelays()}, nil
	}
	for _, text := range packages {
		ref := index.ParseRef(text)
		candidates, err := FormatsOf(ref)
		if err != nil {
			return nil, err
		}
		for _, f := range candidates {
			key := c.documentOf(f, ref.Name)
			conditions = append(conditions, condition{` AND (key = ? OR key LIKE ? ESCAPE '\')`, []any{key, db.Like(key) + "@%"}})
		}
	}
	return conditions, nil
}

func (c *Cache) allButNamesAndRelays() (all condition) {
	for format, protocol := range c.byFormat {
		all.sql += ` AND key != ?`
		all.args = append(all.args, namesKey(format))
		if relayer, relays := protocol.(Relayer); relays {
			all.sql += ` AND key NOT LIKE ? ESCAPE '\'`
			all.args = append(all.args, db.Like(relayer.RelayPrefix())+"%")
		}
	}
	return all
}

// FormatsOf returns the formats that a package may be of: the one that it names, or all.
func FormatsOf(ref index.Ref) ([]format.Format, error) {
	if err := index.Pattern(ref).CheckFormat(formats.Rules); err != nil {
		return nil, err
	}
	if ref.Format == "" {
		return formats.All(), nil
	}
	f, err := formats.Named(ref.Format)
	return []format.Format{f}, err
}

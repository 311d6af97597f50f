package audit

import (
	"cmp"
	"context"
	"math"
	"strings"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// Filter selects rows. A zero field matches any.
type Filter struct {
	Actor, Index, Identity *string
	// Type is a type, its noun or its verb.
	Type string
	// StateChange selects the rows of type user.edit that took a user from one state to another.
	StateChange  StateChange
	Since, Until time.Time
	Package      *Package
}

// StateChange is a user's state before and after.
type StateChange struct{ From, To string }

// Package selects the rows of a package, and of the questions that held its writes back.
type Package struct {
	Spellings []Spelling
	Version   string     // with or without a leading v
	Questions []Subquery // of their ids
}

// Subquery is SQL from the owner of another table, where its results may be too many to pass as parameters.
type Subquery struct {
	SQL  string
	Args []any
}

// Spelling is one way in which a row may name a package.
type Spelling struct{ Format, Name string }

// Newest returns up to limit rows whose ids are below one, newest first.
func (f Filter) Newest(ctx context.Context, q db.Querier, below int64, limit int) ([]Row, error) {
	where := f.conditions()
	return selectRows(ctx, q, where.text+"id < ? ORDER BY id DESC LIMIT ?", append(where.args, below, limit)...)
}

// Oldest returns up to limit rows whose ids are above one, oldest first.
func (f Filter) Oldest(ctx context.Context, q db.Querier, above int64, limit int) ([]Row, error) {
	where := f.conditions()
	return selectRows(ctx, q, where.text+"id > ? ORDER BY id LIMIT ?", append(where.args, above, limit)...)
}

// conditions is the start of a query's WHERE.
type conditions struct {
	text string
	args []any
}

func (c *conditions) and(condition string, args ...any) {
	c.text += condition + " AND "
	c.args = append(c.args, args...)
}

// conditions has only those asked for, so that the database can use its indexes.
func (f Filter) conditions() conditions {
	where := conditions{text: "WHERE "}
	if f.Actor != nil {
		where.and("actor = ?", *f.Actor)
	}
	if f.Index != nil {
		where.and("index_name = ?", *f.Index)
	}
	if f.Identity != nil {
		where.and("identity = ?", *f.Identity)
	}
	if change := f.StateChange; change != (StateChange{}) {
		where.and(`type = 'user.edit' AND before LIKE ? AND after LIKE ?`, `%"state":"`+change.From+`"%`, `%"state":"`+change.To+`"%`)
	}
	if f.Type != "" {
		where.and(`'.' || type || '.' LIKE ? ESCAPE '\'`, "%."+db.Like(f.Type)+".%")
	}
	where.and("time >= ? AND time <= ?", db.Seconds(f.Since), cmp.Or(db.Seconds(f.Until), math.MaxInt64))
	if f.Package != nil {
		condition, args := f.Package.condition()
		where.and(condition, args...)
	}
	return where
}

func (p *Package) condition() (string, []any) {
	anyOf := []string{"FALSE"}
	var args []any
	version := strings.TrimPrefix(p.Version, "v")
	for _, spelling := range p.Spellings {
		anyOf = append(anyOf, `package = ? AND format = ? AND (? OR version = ? OR version = ?)`)
		args = append(args, spelling.Name, spelling.Format, p.Version == "", version, "v"+version)
	}
	for _, ids := range p.Questions {
		anyOf = append(anyOf, `type LIKE 'question.%' AND target IN (`+ids.SQL+`)`)
		args = append(args, ids.Args...)
	}
	return "(" + strings.Join(anyOf, " OR ") + ")", args
}

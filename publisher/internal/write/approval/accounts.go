package approval

import (
	"context"

	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// StrikeVotes voids a user's votes on the open questions, in the transaction that suspends or deletes the user.
// That is for good, since a thief may have cast them. A voter who is reinstated votes again.
func StrikeVotes(ctx context.Context, tx db.Querier, voter string) error {
	_, err := tx.Exec(ctx, `UPDATE votes SET struck = TRUE
		WHERE voter = ? AND question IN (SELECT id FROM questions WHERE outcome = 'open')`, voter)
	return err
}

// QuestionsAbout selects the ids of the questions that held back a write to a package, or to one version of it.
// It gives nothing if there are none, since no index serves the search for their audit rows.
func QuestionsAbout(ctx context.Context, q db.Querier, format, name, version string) ([]audit.Subquery, error) {
	// These are fields of an index.Op, in the order of its JSON.
	fields := `"format":"` + format + `","name":` + string(audit.JSON(name))
	if version != "" {
		fields += `,"version":` + string(audit.JSON(version))
	}
	ids := audit.Subquery{SQL: `SELECT id FROM questions WHERE action LIKE ? ESCAPE '\'`, Args: []any{"%" + db.Like(fields) + "%"}}
	found, err := db.One(ctx, q, ids.SQL+` LIMIT 1`, ids.Args...).Scan(new(string))
	if !found || err != nil {
		return nil, err
	}
	return []audit.Subquery{ids}, nil
}

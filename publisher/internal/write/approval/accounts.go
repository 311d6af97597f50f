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

// QuestionsAbout returns the ids of the questions that held back a write to a package, or to one version of it.
func QuestionsAbout(ctx context.Context, q db.Querier, format, name, version string) ([]string, error) {
	// These are fields of an index.Op, in the order of its JSON.
	fields := `"format":"` + format + `","name":` + string(audit.JSON(name))
	if version != "" {
		fields += `,"version":` + string(audit.JSON(version))
	}
	return db.Column[string](ctx, q, `SELECT id FROM questions WHERE action LIKE ? ESCAPE '\'`, "%"+db.Like(fields)+"%")
}

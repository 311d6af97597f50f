package userdb

import (
	"context"
	"time"

	"github.com/granary/granary/publisher/internal/storage/db"
)

// Subject is a person as a sign-on provider knows them.
type Subject struct{ Issuer, ID string }

// SignOn is the link between a user and a subject. Its times are Unix seconds.
type SignOn struct {
	Subject   Subject
	User      User   // with the id, name, address and standing
	Synced    int64  // when the provider last spoke of the user's roles
	Confirmed int64  // when it last vouched for the user
	Asked     int64  // when it was last asked to
	Refresh   string // a sealed refresh token, or empty
}

func selectSignOns(ctx context.Context, q db.Querier, clause string, args ...any) ([]SignOn, error) {
	return db.All(ctx, q, func(s *SignOn) []any {
		return []any{&s.Subject.Issuer, &s.Subject.ID, &s.Synced, &s.Confirmed, &s.Asked, &s.Refresh,
			&s.User.ID, &s.User.Name, &s.User.Email, &s.User.Admin, &s.User.State}
	}, `SELECT s.issuer, s.subject, s.synced, s.confirmed, s.asked, s.refresh, u.id, u.name, u.email, u.admin, u.state
		FROM sign_ons s JOIN users u ON u.id = s.user_id `+clause, args...)
}

// FindSignOn returns nil for a subject that is linked to nobody. It is one query.
func FindSignOn(ctx context.Context, q db.Querier, subject Subject) (*SignOn, error) {
	found, err := selectSignOns(ctx, q, `WHERE s.issuer = ? AND s.subject = ?`, subject.Issuer, subject.ID)
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], err
}

// SignOnsAt lists those of an issuer.
func SignOnsAt(ctx context.Context, q db.Querier, issuer string) ([]SignOn, error) {
	return selectSignOns(ctx, q, `WHERE s.issuer = ?`, issuer)
}

// SignOnsDue lists those of a provider that have a refresh token, and were last confirmed and asked after before two times.
func SignOnsDue(ctx context.Context, q db.Querier, provider string, confirmedBy, askedBefore time.Time) ([]SignOn, error) {
	return selectSignOns(ctx, q, `WHERE s.provider = ? AND s.refresh <> '' AND s.confirmed <= ? AND s.asked < ? ORDER BY s.asked`,
		provider, confirmedBy.Unix(), askedBefore.Unix())
}

// BySubject returns the user to whom a subject is linked, or nil.
func BySubject(ctx context.Context, q db.Querier, subject Subject) (*User, error) {
	return findUser(ctx, q, `id = (SELECT user_id FROM sign_ons WHERE issuer = ? AND subject = ?)`, subject.Issuer, subject.ID)
}

// ProvidersOf lists, sorted, those at which a user has a sign-on.
func ProvidersOf(ctx context.Context, q db.Querier, userID int64) ([]string, error) {
	return db.Column[string](ctx, q, `SELECT provider FROM sign_ons WHERE user_id = ? ORDER BY provider`, userID)
}

// SignOnLapsed reports whether a user has a sign-on at a provider, which has not vouched for them since a time.
func SignOnLapsed(ctx context.Context, q db.Querier, userID int64, provider string, since time.Time) (bool, error) {
	return db.One(ctx, q, `SELECT 1 FROM sign_ons WHERE user_id = ? AND provider = ? AND confirmed < ? LIMIT 1`,
		userID, provider, since.Unix()).Scan(new(int))
}

// HasNoWayIn reports whether a user has no address, no password and no sign-on.
func HasNoWayIn(ctx context.Context, q db.Querier, userID int64) (bool, error) {
	return anyUser(ctx, q, `id = ? AND email = '' AND password = '' AND id NOT IN (SELECT user_id FROM sign_ons)`, userID)
}

// AddSignOn reports false if the user has another at the provider.
func AddSignOn(ctx context.Context, tx db.Querier, userID int64, provider string, subject Subject) (bool, error) {
	added, err := tx.Exec(ctx, `INSERT INTO sign_ons (issuer, subject, provider, user_id, linked, synced) VALUES (?, ?, ?, ?, ?, 0)
		ON CONFLICT DO NOTHING`, subject.Issuer, subject.ID, provider, userID, time.Now().Unix())
	return added > 0, err
}

// DeleteSignOn reports whether there was one.
func DeleteSignOn(ctx context.Context, tx db.Querier, userID int64, provider string) (bool, error) {
	deleted, err := tx.Exec(ctx, `DELETE FROM sign_ons WHERE user_id = ? AND provider = ?`, userID, provider)
	return deleted > 0, err
}

// MarkConfirmed stores that a provider knew a subject when it spoke and, unless it is empty, a new refresh token.
func MarkConfirmed(ctx context.Context, tx db.Querier, subject Subject, spoken time.Time, refresh string) error {
	_, err := tx.Exec(ctx, `UPDATE sign_ons SET confirmed = CASE WHEN confirmed < ? THEN ? ELSE confirmed END,
		refresh = CASE WHEN ? = '' THEN refresh ELSE ? END WHERE issuer = ? AND subject = ?`,
		spoken.Unix(), spoken.Unix(), refresh, refresh, subject.Issuer, subject.ID)
	return err
}

// MarkSynced stores when a provider spoke of a user's roles. It reports false if the provider has spoken since.
func MarkSynced(ctx context.Context, tx db.Querier, userID int64, subject Subject, spoken time.Time) (bool, error) {
	marked, err := tx.Exec(ctx, `UPDATE sign_ons SET synced = ? WHERE issuer = ? AND subject = ? AND user_id = ? AND synced <= ?`,
		spoken.Unix(), subject.Issuer, subject.ID, userID, spoken.Unix())
	return marked > 0, err
}

// MarkAsked stores that the provider is being asked now. It reports false if someone else has done so since s was read.
func MarkAsked(ctx context.Context, tx db.Querier, s SignOn) (bool, error) {
	marked, err := tx.Exec(ctx, `UPDATE sign_ons SET asked = ? WHERE issuer = ? AND subject = ? AND asked = ?`,
		time.Now().Unix(), s.Subject.Issuer, s.Subject.ID, s.Asked)
	return marked > 0, err
}

// DropRefresh forgets a refresh token. It reports false if another has replaced it since s was read.
func DropRefresh(ctx context.Context, tx db.Querier, s SignOn) (bool, error) {
	dropped, err := tx.Exec(ctx, `UPDATE sign_ons SET refresh = '' WHERE issuer = ? AND subject = ? AND refresh = ?`,
		s.Subject.Issuer, s.Subject.ID, s.Refresh)
	return dropped > 0, err
}

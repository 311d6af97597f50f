package account

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// FactorsPage is where a user sets up a second factor.
const FactorsPage = "/ui/account/second-factor"

// The kinds of factors.
const (
	passkeyFactor  = "passkey"
	appFactor      = "app"
	recoveryFactor = "recovery"
)

const (
	// unlockedFor is how long a login may change the factors after it showed one.
	unlockedFor = 15 * time.Minute
	maxFactors  = 20
)

type factor struct {
	api.Factor
	data string
}

func factorsOf(ctx context.Context, q db.Querier, userID int64) ([]factor, error) {
	return db.All(ctx, q, func(f *factor) []any {
		return []any{&f.ID, &f.Kind, &f.Label, &f.data, db.Time(&f.Created), db.Time(&f.LastUsed)}
	}, `SELECT id, kind, label, data, created, used FROM factors WHERE user_id = ? ORDER BY created, id`, userID)
}

func ofKind(factors []factor, kind string) []factor {
	return slices.DeleteFunc(slices.Clone(factors), func(f factor) bool { return f.Kind != kind })
}

func (f factor) insert(ctx context.Context, tx db.Querier, userID, step int64) error {
	_, err := tx.Exec(ctx, `INSERT INTO factors (user_id, id, kind, label, data, step, created, used) VALUES (?, ?, ?, ?, ?, ?, ?, 0)`,
		userID, newID(), f.Kind, f.Label, f.data, step, time.Now().Unix())
	return err
}

// holder is the user behind a login token, even one that may do nothing else yet.
type holder struct {
	*user
	caller  *Caller
	factors []factor
}

func (s *Store) holderOf(ctx context.Context, caller *Caller) (h holder, err error) {
	h.caller = caller.person()
	if err := h.caller.Require(Login); err != nil {
		return h, err
	}
	if h.user, err = userNamed(ctx, s.DB, h.caller.User); err != nil {
		return h, err
	}
	h.factors, err = factorsOf(ctx, s.DB, h.id)
	return h, err
}

// unlocked keeps a stolen login from replacing the factors.
func (h holder) unlocked() bool {
	return len(h.factors) == 0 || time.Since(h.caller.proved) < unlockedFor
}

// changerOf is [Store.holderOf] for a change. Like logging in, that works in read-only mode.
func (s *Store) changerOf(ctx context.Context, caller *Caller) (holder, error) {
	h, err := s.holderOf(ctx, caller)
	if err == nil && !h.unlocked() {
		err = index.Errorf(api.SecondFactorRequired, "show a second factor before you change them; give a code with --otp")
	}
	return h, err
}

// Factors lists the caller's second factors.
func (s *Store) Factors(ctx context.Context, caller *Caller) (api.Factors, error) {
	h, err := s.holderOf(ctx, caller)
	if err != nil {
		return api.Factors{}, err
	}
	list := api.Factors{User: h.Name, Factors: []api.Factor{}, Required: s.Policy.Users.RequiresFactor(), Unlocked: h.unlocked()}
	for _, f := range h.factors {
		if f.Kind == recoveryFactor {
			list.RecoveryCodes++
		} else {
			list.Factors = append(list.Factors, f.Factor)
		}
	}
	list.RequiredBy, err = db.Column[string](ctx, s.DB, `SELECT i.name FROM members m JOIN identities i ON i.name = m.identity
		WHERE m.user_id = ? AND i.second_factor ORDER BY i.name`, h.id)
	return list, err
}

// addFactor stores a factor that has just been shown to work. The first comes with recovery
// codes, and ends the logins that were made without it.
func (s *Store) addFactor(ctx context.Context, h holder, f factor, step int64) (api.RecoveryCodes, error) {
	recovery := api.RecoveryCodes{Codes: []string{}}
	err := s.DB.Write(ctx, func(tx db.Querier) error {
		had, err := factorsOf(ctx, tx, h.id)
		switch {
		case err != nil:
			return err
		case len(had) > 0 && len(h.factors) == 0:
			return index.Errorf(index.Conflict, "another second factor was set up just now; start again")
		case f.Kind == appFactor && len(ofKind(had, appFactor)) > 0:
			return errHasApp
		case len(ofKind(had, passkeyFactor)) >= maxFactors && f.Kind == passkeyFactor:
			return index.Errorf(index.Conflict, "%s has %d passkeys, which is the limit; remove one", h.Name, maxFactors)
		}
		if err := f.insert(ctx, tx, h.id, step); err != nil {
			return err
		}
		if len(had) == 0 {
			if recovery.Codes, err = putRecoveryCodes(ctx, tx, h.id); err != nil {
				return err
			}
			if err := endLogins(ctx, tx, h.id, h.caller.Grant.ID); err != nil {
				return err
			}
		}
		if err := markProved(ctx, tx, h.caller); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: h.Name, Type: "factor.add", Target: h.Name, After: audit.JSON(f.Kind)})
	})
	if err != nil {
		return api.RecoveryCodes{}, err
	}
	s.tellOfFactors(h.user, "A second factor ("+f.Kind+") was added to")
	return recovery, nil
}

func markProved(ctx context.Context, tx db.Querier, caller *Caller) error {
	_, err := tx.Exec(ctx, `UPDATE tokens SET proved = ? WHERE id = ?`, time.Now().Unix(), caller.Grant.ID)
	return err
}

// tellOfFactors mails a user what happened to the account.
func (s *Store) tellOfFactors(u *user, happened string) {
	if u.Email == "" {
		return
	}
	s.sendLater(mail.Message{To: u.Email, Subject: "Your second factor at " + s.site(), Body: fmt.Sprintf(
		"%s your account %s.\n\n%s\n\nIf you did not expect that, tell the admins of %s at once.\n", happened, u.Name, s.URL+FactorsPage, s.site())})
}

// RemoveFactor removes one of the caller's. The recovery codes go with the last.
func (s *Store) RemoveFactor(ctx context.Context, caller *Caller, id string) error {
	h, err := s.changerOf(ctx, caller)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(h.factors, func(f factor) bool { return f.ID == id && f.Kind != recoveryFactor })
	if at < 0 {
		return index.Errorf(index.NotFound, "%s has no second factor %.40q; see `granary second-factor list`", h.Name, id)
	}
	kind := h.factors[at].Kind
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if _, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ? AND id = ?`, h.id, id); err != nil {
			return err
		}
		more, err := exists(ctx, tx, `factors WHERE user_id = ? AND kind <> 'recovery'`, h.id)
		if err != nil {
			return err
		}
		if !more && s.Policy.Users.RequiresFactor() {
			return index.Errorf(index.Conflict, "this registry requires a second factor, and that is your last; add another first")
		}
		if !more {
			if err := execAll(ctx, tx, h.id, `DELETE FROM factors WHERE user_id = ?`); err != nil {
				return err
			}
		}
		return record(ctx, tx, audit.Row{Actor: h.Name, Type: "factor.remove", Target: h.Name, Before: audit.JSON(kind)})
	})
	if err == nil {
		s.tellOfFactors(h.user, "A second factor ("+kind+") was removed from")
	}
	return err
}

// ResetFactors is for a user who has lost them all. It also ends the user's logins.
func (s *Store) ResetFactors(ctx context.Context, caller *Caller, name string) error {
	if err := s.mayAdminister(ctx, caller); err != nil {
		return err
	}
	var u *user
	err := s.DB.Write(ctx, func(tx db.Querier) (err error) {
		if u, err = userNamed(ctx, tx, name); err != nil {
			return err
		}
		removed, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ?`, u.id)
		if err != nil {
			return err
		}
		if removed == 0 {
			return index.Errorf(index.NotFound, "%s has no second factor", u.Name)
		}
		if err := endLogins(ctx, tx, u.id, caller.Grant.ID); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "factor.reset", Target: u.Name})
	})
	if err == nil {
		s.tellOfFactors(u, "The admin "+caller.User+" has reset the second factor of")
	}
	return err
}

// EditIdentity has an identity require a second factor of its members, or no longer.
func (s *Store) EditIdentity(ctx context.Context, caller *Caller, identity string, edit api.IdentityEdit) error {
	if err := s.mayManage(ctx, caller, identity); err != nil || edit.SecondFactor == nil {
		return err
	}
	required := *edit.SecondFactor
	if required && !caller.Protected {
		return index.Errorf(index.Conflict, "that would shut you out too; set up your own first, with `granary second-factor add`")
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		changed, err := tx.Exec(ctx, `UPDATE identities SET second_factor = ? WHERE name = ? AND second_factor <> ?`, required, identity, required)
		if err != nil || changed == 0 {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: caller.User, Type: "identity.edit", Target: identity, Identity: identity, After: audit.JSON(edit)})
	})
}

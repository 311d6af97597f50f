package account

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Proof is a second factor as a user shows it.
type Proof struct {
	Code    string // from an app, or a recovery code
	Passkey string // a browser's answer to [Prompt.Passkey]
}

// Prompt is how a page asks for a user's second factor.
type Prompt struct {
	App     bool
	Passkey string // options for the browser, as JSON; empty if the user has none
}

// npm knows this refusal by the words "one-time pass".
var errNeedsProof = index.Errorf(api.SecondFactorRequired,
	"this account needs its second factor: a one-time password from its app, or a recovery code; give one with --otp, or to the API as otp")

// checkProof passes a user who has no second factor. Call it outside transactions, and only
// once the first factor has held.
func (s *Store) checkProof(ctx context.Context, u *user, proof Proof) error {
	factors, err := factorsOf(ctx, s.DB, u.id)
	code := cleanCode(proof.Code)
	switch {
	case err != nil || len(factors) == 0:
		return err
	case proof.Passkey != "":
		return s.checkPasskey(ctx, u, factors, proof.Passkey)
	case code == "":
		return errNeedsProof
	}
	// Six digits are few, so the window is long.
	guesses := ratelimit.Limit{What: "wrong codes for this user", Max: s.Policy.RateLimits.Passwords, Window: max(time.Hour, s.Limits.Window)}
	counter := u.Name + " " + factors[0].ID // a reset starts it anew
	if err := s.Limits.Take(ctx, guesses, counter); err != nil {
		return err
	}
	var right bool
	if apps := ofKind(factors, appFactor); len(apps) > 0 && len(code) == codeDigits {
		right, err = s.spendAppCode(ctx, u, apps[0], code)
	} else {
		right, err = s.spendRecoveryCode(ctx, u, code)
	}
	if err != nil {
		return err
	}
	if !right {
		s.Log.Warn("a one-time code was refused", "user", u.Name)
		return index.Errorf(api.SecondFactorRequired, "that one-time password is wrong, or was used before; wait for the app's next, or use a recovery code")
	}
	return s.Limits.Refund(ctx, guesses, counter)
}

// PromptFor returns nil for a user without a second factor. It checks no right: call it for
// the user behind a link, a right password or a session.
func (s *Store) PromptFor(ctx context.Context, name string) (*Prompt, error) {
	u, err := userNamed(ctx, s.DB, name)
	if err != nil {
		return nil, err
	}
	factors, err := factorsOf(ctx, s.DB, u.id)
	if err != nil || len(factors) == 0 {
		return nil, err
	}
	passkey, err := s.askPasskey(ctx, u, factors)
	return &Prompt{App: len(ofKind(factors, appFactor)) > 0, Passkey: passkey}, err
}

// Unlock lets the caller's login change the second factors for a while.
func (s *Store) Unlock(ctx context.Context, caller *Caller, proof Proof) error {
	h, err := s.holderOf(ctx, caller)
	if err != nil || len(h.factors) == 0 {
		return err
	}
	if err := s.checkProof(ctx, h.user, proof); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error { return markProved(ctx, tx, h.caller) })
}

// HalfLogin is the refusal of a right password that came without the second factor.
type HalfLogin struct {
	error
	// Key stands for the password in [Store.FinishLogin].
	Key string
}

func (h *HalfLogin) Unwrap() error { return h.error }

// halfLogin returns a [HalfLogin].
func (s *Store) halfLogin(ctx context.Context, u *user) error {
	key, err := s.newTicket(ctx, ticket{kind: passwordTicket, userID: u.id}, loginLasts)
	if err != nil {
		return err
	}
	return &HalfLogin{errNeedsProof, key}
}

// PendingHalfLogin names the user behind the key of a [HalfLogin].
func (s *Store) PendingHalfLogin(ctx context.Context, key string) (string, error) {
	_, u, err := ticketHolder(ctx, s.DB, passwordTicket, key)
	if errors.Is(err, errStaleLink) {
		return "", errLoginOver
	}
	if err != nil {
		return "", err
	}
	return u.Name, nil
}

// FinishLogin takes the second factor of a [HalfLogin], and returns the login token.
func (s *Store) FinishLogin(ctx context.Context, caller *Caller, key string, proof Proof) (token api.Token, err error) {
	_, u, err := ticketHolder(ctx, s.DB, passwordTicket, key)
	if err != nil {
		return token, err
	}
	if err := s.checkProof(ctx, u, proof); err != nil {
		return token, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if spent, err := spendTicket(ctx, tx, passwordTicket, key); err != nil || !spent {
			return cmp.Or(err, errLoginOver)
		}
		token, err = s.logIn(ctx, tx, u, entry{label: "password", address: caller.Address, proved: true})
		return err
	})
	return token, err
}

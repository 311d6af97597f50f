package factors

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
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

// ErrNeedsProof refuses an empty proof. A package manager may know this refusal by the words "one-time pass".
var ErrNeedsProof = index.Errorf(api.SecondFactorRequired,
	"this account needs its second factor: a one-time password from its app, or a recovery code; give one with --otp, or to the API as otp")

// Check passes a user who has no second factor. Call it outside transactions, and only
// once the first factor has held.
func (s *Service) Check(ctx context.Context, u *userdb.User, proof Proof) error {
	held, err := userdb.FactorsOf(ctx, s.db, u.ID)
	code := secret.CleanCode(proof.Code)
	switch {
	case err != nil || len(held) == 0:
		return err
	case proof.Passkey != "":
		return s.checkPasskey(ctx, u, held, proof.Passkey)
	case code == "":
		return ErrNeedsProof
	}
	guesses := s.quotas.WrongCodes()
	counter := u.Name + " " + held[0].ID // a reset starts it anew
	if err := s.quotas.Take(ctx, guesses, counter); err != nil {
		return err
	}
	var right bool
	if apps := ofKind(held, userdb.AppFactor); len(apps) > 0 && len(code) == codeDigits {
		right, err = s.spendAppCode(ctx, u, apps[0], code)
	} else {
		right, err = s.spendRecoveryCode(ctx, u, code)
	}
	if err != nil {
		return err
	}
	if !right {
		s.log.Warn("a one-time code was refused", "user", u.Name)
		return index.Errorf(api.SecondFactorRequired,
			"that one-time password is wrong, or was used before; wait for the app's next, or use a recovery code")
	}
	return s.quotas.Refund(ctx, guesses, counter)
}

// PromptFor returns nil for a user without a second factor. It checks no right: call it for
// the user behind a link, a right password or a session.
func (s *Service) PromptFor(ctx context.Context, name string) (*Prompt, error) {
	u, err := userdb.Named(ctx, s.db, name)
	if err != nil {
		return nil, err
	}
	held, err := userdb.FactorsOf(ctx, s.db, u.ID)
	if err != nil || len(held) == 0 {
		return nil, err
	}
	passkey, err := s.askPasskey(ctx, u, held)
	return &Prompt{App: len(ofKind(held, userdb.AppFactor)) > 0, Passkey: passkey}, err
}

// Unlock lets the caller's login change the second factors for a while.
func (s *Service) Unlock(ctx context.Context, caller *account.Caller, proof Proof) error {
	h, err := s.holderOf(ctx, caller)
	if err != nil || len(h.factors) == 0 {
		return err
	}
	if err := s.Check(ctx, h.user, proof); err != nil {
		return err
	}
	return s.db.Write(ctx, func(tx db.Querier) error { return userdb.MarkProved(ctx, tx, h.caller.Grant.ID) })
}

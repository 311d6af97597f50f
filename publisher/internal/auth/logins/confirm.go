package logins

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Confirmation is what the page behind a login's link asks for.
type Confirmation struct {
	Who       string // the address or the provider's name for the person
	From      string // the IP address at which the login was started
	Links     string // the user to whom a sign-on would be added
	NeedsCode bool
	NeedsName bool
	Name      string // a suggestion
	// Guarded is the user, if a second factor of theirs is needed too.
	Guarded string

	poll string
}

// BegunWith reports whether this is the login that a client polls with a secret.
func (c Confirmation) BegunWith(pollSecret string) bool {
	return secret.Same(c.poll, secret.Digest(pollSecret))
}

// claimant is who has shown up at a login's link.
type claimant struct {
	login   *logindb.Login
	vouched *signon.Profile // nil by mail
	user    *userdb.User    // nil if new
}

// guarded is false for a sign-on, where the provider checks the person.
func (c claimant) guarded() bool { return c.vouched == nil && c.user != nil && c.user.SecondFactor }

func findClaimant(ctx context.Context, q db.Querier, key string) (claimant, error) {
	l, err := logindb.LoginByLink(ctx, q, key)
	if err != nil {
		return claimant{}, err
	}
	if l.UserID != 0 || l.Provider == byBrowser || l.Provider != "" && l.Profile == "" {
		return claimant{}, logindb.ErrStaleLink
	}
	c := claimant{login: l}
	if l.Provider == "" {
		c.user, err = userdb.ByEmail(ctx, q, l.Email)
		return c, err
	}
	if err := json.Unmarshal([]byte(l.Profile), &c.vouched); err != nil {
		return c, err
	}
	c.user, err = sso.UserOf(ctx, q, c.vouched, l.Linking)
	return c, err
}

// Pending describes the login behind a link, and changes nothing: mail scanners open links.
func (s *Service) Pending(ctx context.Context, key string) (Confirmation, error) {
	c, err := findClaimant(ctx, s.db, key)
	if err != nil {
		return Confirmation{}, err
	}
	l := c.login
	pending := Confirmation{Who: l.Email, From: l.Address, NeedsCode: l.Code != "", NeedsName: c.user == nil, Name: l.Name, poll: l.Poll}
	if c.guarded() {
		pending.Guarded = c.user.Name
	}
	if c.vouched != nil {
		pending.Who = cmp.Or(c.vouched.Name, c.vouched.Email, c.vouched.Subject) + " at " + l.Provider
		pending.Name = cmp.Or(l.Name, sso.SuggestedName(c.vouched))
	}
	if l.Linking != 0 {
		pending.Links = c.user.Name
	}
	return pending, s.mayEnter(ctx, c)
}

// mayEnter refuses a claimant who could not get in, whatever the code.
func (s *Service) mayEnter(ctx context.Context, c claimant) error {
	switch {
	case c.user == nil && c.vouched != nil:
		return s.sso.MayRegister(ctx, c.vouched)
	case c.user == nil:
		return s.sso.MayRegister(ctx, &signon.Profile{Email: c.login.Email})
	}
	if err := c.user.CheckActive(); err != nil || c.vouched != nil {
		return err
	}
	return sso.CheckVouched(ctx, s.db, s.policy, c.user.ID)
}

// Confirm takes the code that was typed, and for a new user the name. It returns the user's name.
// The login's next poll then yields the token.
func (s *Service) Confirm(ctx context.Context, caller *account.Caller, typed api.LoginConfirmation, proof factors.Proof) (string, error) {
	if err := s.quotas.CountLogin(ctx, caller.Address); err != nil {
		return "", err
	}
	checked, err := s.checkClaimant(ctx, typed, proof)
	if err != nil {
		return "", err
	}
	name := strings.ToLower(strings.TrimSpace(cmp.Or(typed.Name, checked.login.Name)))
	registers := checked.user == nil
	if registers {
		if err := userdb.CheckNewName(ctx, s.db, name); err != nil {
			return "", err
		}
		if err := s.quotas.CountRegistration(ctx, caller.Address); err != nil {
			return "", err
		}
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		c, err := findClaimant(ctx, tx, typed.Key)
		if err != nil {
			return err
		}
		if c.user == nil && !registers {
			return logindb.ErrStaleLink
		}
		u, err := c.enter(ctx, tx, name)
		if err != nil {
			return err
		}
		name = u.Name
		return c.login.Confirm(ctx, tx, u.ID)
	})
	return name, err
}

// checkClaimant returns a claimant who has shown all that the login asks for.
func (s *Service) checkClaimant(ctx context.Context, typed api.LoginConfirmation, proof factors.Proof) (claimant, error) {
	c, err := findClaimant(ctx, s.db, typed.Key)
	if err != nil {
		return c, err
	}
	if err := s.mayEnter(ctx, c); err != nil {
		return c, err
	}
	if err := s.checkCode(ctx, typed); err != nil || !c.guarded() {
		return c, err
	}
	return c, s.factors.Check(ctx, c.user, proof)
}

// enter links any sign-on, and returns the claimant's user, who is made under a name if new.
func (c claimant) enter(ctx context.Context, tx db.Querier, name string) (*userdb.User, error) {
	switch {
	case c.vouched != nil:
		return sso.Link(ctx, tx, c.vouched, c.user, name)
	case c.user != nil:
		return c.user, nil
	}
	u := &userdb.User{User: api.User{Name: name, Email: c.login.Email}}
	return u, userdb.Add(ctx, tx, name, u)
}

// checkCode counts a wrong code in the transaction that finds it wrong, so guesses cannot race.
func (s *Service) checkCode(ctx context.Context, typed api.LoginConfirmation) error {
	var wrong error
	err := s.db.WriteLazily(ctx, func(tx db.Querier) error {
		l, err := logindb.LoginByLink(ctx, tx, typed.Key)
		if err != nil || l.Code == "" || secret.Same(l.Code, codeDigest(l, typed.Code)) {
			return err
		}
		left := logindb.MaxAttempts - l.Attempts - 1
		wrong = index.Errorf(index.Invalid, "that is not the code; if you asked twice, use the newest mail; attempts left: %d", left)
		return l.CountWrongCode(ctx, tx)
	})
	return cmp.Or(err, wrong)
}

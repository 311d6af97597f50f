// Package factors is second factors: authenticator apps, passkeys and recovery codes.
package factors

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	// unlockedFor is how long a login may change the factors after it showed one.
	unlockedFor = 15 * time.Minute
	maxPasskeys = 20
)

// Service sets up and checks second factors.
type Service struct {
	db       *db.DB
	policy   *policy.Users
	secrets  secret.Sealer
	readOnly *readonly.Switch
	quotas   *ratelimit.Quotas
	mail     *mail.Queue
	site     account.Site
	log      *slog.Logger
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Users, secrets secret.Sealer, readOnly *readonly.Switch, quotas *ratelimit.Quotas,
	queue *mail.Queue, site account.Site, log *slog.Logger,
) *Service {
	return &Service{database, rules, secrets, readOnly, quotas, queue, site, log}
}

func ofKind(all []userdb.Factor, kind string) []userdb.Factor {
	return slices.DeleteFunc(slices.Clone(all), func(f userdb.Factor) bool { return f.Kind != kind })
}

// holder is the user behind a login token, even one that may do nothing else yet.
type holder struct {
	user    *userdb.User
	caller  *account.Caller
	factors []userdb.Factor
}

func (s *Service) holderOf(ctx context.Context, caller *account.Caller) (h holder, err error) {
	h.caller = caller.Person()
	if err := h.caller.Require(account.Login); err != nil {
		return h, err
	}
	h.user, err = userdb.Named(ctx, s.db, h.caller.User)
	if err != nil {
		return h, err
	}
	h.factors, err = userdb.FactorsOf(ctx, s.db, h.user.ID)
	return h, err
}

// unlocked keeps a stolen login from replacing the factors.
func (h holder) unlocked() bool {
	return len(h.factors) == 0 || time.Since(h.caller.Proved) < unlockedFor
}

// unlockedHolderOf is holderOf for a change. Like logging in, that works in read-only mode.
func (s *Service) unlockedHolderOf(ctx context.Context, caller *account.Caller) (holder, error) {
	h, err := s.holderOf(ctx, caller)
	if err == nil && !h.unlocked() {
		err = index.Errorf(api.SecondFactorRequired, "show a second factor before you change them; give a code with --otp")
	}
	return h, err
}

// List lists the caller's second factors.
func (s *Service) List(ctx context.Context, caller *account.Caller) (api.Factors, error) {
	h, err := s.holderOf(ctx, caller)
	if err != nil {
		return api.Factors{}, err
	}
	list := api.Factors{User: h.user.Name, Factors: []api.Factor{}, Required: s.policy.RequiresFactor(), Unlocked: h.unlocked()}
	for _, f := range h.factors {
		if f.Kind == userdb.RecoveryFactor {
			list.RecoveryCodes++
		} else {
			list.Factors = append(list.Factors, f.Factor)
		}
	}
	list.RequiredBy, err = memberdb.RequiringFactorOf(ctx, s.db, h.user.ID)
	return list, err
}

// add stores a factor that has just been shown to work. The first comes with recovery
// codes, and ends the logins that were made without it.
func (s *Service) add(ctx context.Context, h holder, f userdb.Factor, step int64) (api.RecoveryCodes, error) {
	u := h.user
	recovery := api.RecoveryCodes{Codes: []string{}}
	err := s.db.Write(ctx, func(tx db.Querier) error {
		had, err := userdb.FactorsOf(ctx, tx, u.ID)
		switch {
		case err != nil:
			return err
		case len(had) > 0 && len(h.factors) == 0:
			return index.Errorf(index.Conflict, "another second factor was set up just now; start again")
		case f.Kind == userdb.AppFactor && len(ofKind(had, userdb.AppFactor)) > 0:
			return errHasApp
		case f.Kind == userdb.PasskeyFactor && len(ofKind(had, userdb.PasskeyFactor)) >= maxPasskeys:
			return index.Errorf(index.Conflict, "%s has %d passkeys, which is the limit; remove one", u.Name, maxPasskeys)
		}
		if err := userdb.AddFactor(ctx, tx, u.ID, f, step); err != nil {
			return err
		}
		if len(had) == 0 {
			recovery.Codes, err = putRecoveryCodes(ctx, tx, u.ID)
			if err != nil {
				return err
			}
			if err := authn.EndLogins(ctx, tx, u.ID, h.caller.Grant.ID); err != nil {
				return err
			}
		}
		if err := userdb.MarkProved(ctx, tx, h.caller.Grant.ID); err != nil {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "factor.add", Target: u.Name, After: audit.JSON(f.Kind)})
	})
	if err != nil {
		return api.RecoveryCodes{}, err
	}
	s.tell(u, "A second factor ("+f.Kind+") was added to")
	return recovery, nil
}

// tell mails a user what happened to the account.
func (s *Service) tell(u *userdb.User, happened string) {
	if u.Email == "" {
		return
	}
	s.mail.SendLater(mail.Message{To: u.Email, Subject: "Your second factor at " + s.site.Name(), Body: fmt.Sprintf(
		"%s your account %s.\n\n%s\n\nIf you did not expect that, tell the admins of %s at once.\n",
		happened, u.Name, s.site.URL(account.FactorsPage), s.site.Name())})
}

// Remove removes one of the caller's. The recovery codes go with the last.
func (s *Service) Remove(ctx context.Context, caller *account.Caller, id string) error {
	h, err := s.unlockedHolderOf(ctx, caller)
	if err != nil {
		return err
	}
	u := h.user
	at := slices.IndexFunc(h.factors, func(f userdb.Factor) bool { return f.ID == id && f.Kind != userdb.RecoveryFactor })
	if at < 0 {
		return index.Errorf(index.NotFound, "%s has no second factor %.40q; see `granary second-factor list`", u.Name, id)
	}
	kind := h.factors[at].Kind
	err = s.db.Write(ctx, func(tx db.Querier) error {
		if err := userdb.DeleteFactor(ctx, tx, u.ID, id); err != nil {
			return err
		}
		more, err := userdb.HasAppOrPasskey(ctx, tx, u.ID)
		if err != nil {
			return err
		}
		if !more && s.policy.RequiresFactor() {
			return index.Errorf(index.Conflict, "this registry requires a second factor, and that is your last; add another first")
		}
		if !more {
			if err := userdb.DeleteRecoveryCodes(ctx, tx, u.ID); err != nil {
				return err
			}
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "factor.remove", Target: u.Name, Before: audit.JSON(kind)})
	})
	if err == nil {
		s.tell(u, "A second factor ("+kind+") was removed from")
	}
	return err
}

// Reset is for a user who has lost them all. It also ends the user's logins.
func (s *Service) Reset(ctx context.Context, caller *account.Caller, name string) error {
	if err := s.readOnly.MayAdminister(ctx, caller); err != nil {
		return err
	}
	var u *userdb.User
	err := s.db.Write(ctx, func(tx db.Querier) (err error) {
		u, err = userdb.Named(ctx, tx, name)
		if err != nil {
			return err
		}
		removed, err := userdb.DeleteFactors(ctx, tx, u.ID)
		if err != nil {
			return err
		}
		if !removed {
			return index.Errorf(index.NotFound, "%s has no second factor", u.Name)
		}
		if err := authn.EndLogins(ctx, tx, u.ID, caller.Grant.ID); err != nil {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: caller.User, Type: "factor.reset", Target: u.Name})
	})
	if err == nil {
		s.tell(u, "The admin "+caller.User+" has reset the second factor of")
	}
	return err
}

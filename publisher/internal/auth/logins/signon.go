package logins

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// SignOn asks to send a browser through a provider.
type SignOn struct {
	Provider string
	Next     string // a path of this service, to go on to
	Link     bool   // add the sign-on to the caller's account
	Key      string // from the URL of a login that [Service.Start] began
}

// SignedOn is how a sign-on ended: with a login token, or with a page that asks for more.
type SignedOn struct {
	Token *api.Token
	// ConfirmKey opens [account.ConfirmPage], for a code or a new user's name. After a name alone,
	// [Service.PollLogin] with the browser's secret yields the token.
	ConfirmKey string
	Next       string
}

// signOnState is the data of a sign-on's ticket.
type signOnState struct {
	Provider string `json:"provider"`
	Next     string `json:"next"`
	Login    string `json:"login"` // the poll digest of the login that waits

	linking int64 // the ticket's user
}

var errNotBegun = index.Errorf(index.Invalid, "this sign-on was not begun in this browser, or took too long; start again")

func (s *Service) provider(name string) (signon.Browser, error) {
	if provider, found := s.providers.Browsers[name]; found {
		return provider, nil
	}
	names := strings.Join(slices.Sorted(maps.Keys(s.providers.Browsers)), ", ")
	return nil, index.Errorf(index.NotFound, "there is no sign-on provider %q; this registry has %s", name, cmp.Or(names, "none"))
}

// flow derives everything from the browser's secret, so the database holds nothing of use.
func (s *Service) flow(provider, cookie string) signon.Flow {
	return signon.Flow{
		Callback: s.site.URL(account.SignOnPage + provider + "/callback"),
		State:    secret.Digest("state" + cookie),
		Nonce:    secret.Digest("nonce" + cookie),
		Verifier: secret.Digest("verifier" + cookie),
	}
}

// BeginSignOn returns where to send the browser, and a secret for it to keep in a cookie
// until [Service.FinishSignOn].
func (s *Service) BeginSignOn(ctx context.Context, caller *account.Caller, wanted SignOn) (location, cookie string, err error) {
	provider, err := s.provider(wanted.Provider)
	if err != nil {
		return "", "", err
	}
	if err := s.quotas.CountLogin(ctx, caller.Address); err != nil {
		return "", "", err
	}
	state := signOnState{Provider: wanted.Provider, Next: account.LocalPath(wanted.Next)}
	if wanted.Key != "" {
		l, err := logindb.LoginByLink(ctx, s.db, wanted.Key)
		if err != nil {
			return "", "", err
		}
		if l.Provider != wanted.Provider || l.Profile != "" {
			return "", "", logindb.ErrStaleLink
		}
		state.Login = l.Poll
	} else if wanted.Link {
		if err := s.readOnly.MayChange(ctx, caller); err != nil {
			return "", "", err
		}
		state.linking = caller.UserID
	}
	cookie = rand.Text()
	location, err = provider.Begin(ctx, s.flow(wanted.Provider, cookie))
	if err != nil {
		return "", "", err
	}
	ticket := logindb.Ticket{Kind: logindb.SignOnTicket, UserID: state.linking, Data: string(audit.JSON(state))}
	return location, cookie, s.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := logindb.PutTicket(ctx, tx, ticket, cookie, time.Now().Add(logindb.LoginLasts))
		return err
	})
}

// spendSignOn returns, once, what a browser began at a provider.
func (s *Service) spendSignOn(ctx context.Context, provider, cookie, state string) (began signOnState, err error) {
	ticket, err := logindb.FindTicket(ctx, s.db, logindb.SignOnTicket, cookie)
	if err != nil && index.CodeOf(err) == "" {
		return began, err
	}
	if err != nil || !secret.Same(state, s.flow(provider, cookie).State) {
		return began, errNotBegun
	}
	err = json.Unmarshal([]byte(ticket.Data), &began)
	if err != nil || began.Provider != provider {
		return began, errNotBegun
	}
	began.linking = ticket.UserID
	return began, s.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := logindb.SpendTicket(ctx, tx, logindb.SignOnTicket, cookie)
		return err
	})
}

// FinishSignOn takes the secret from the browser's cookie, and the state and code with which it came back.
func (s *Service) FinishSignOn(ctx context.Context, caller *account.Caller, name, cookie, state, code string) (SignedOn, error) {
	provider, err := s.provider(name)
	if err != nil {
		return SignedOn{}, err
	}
	began, err := s.spendSignOn(ctx, name, cookie, state)
	if err != nil {
		return SignedOn{}, err
	}
	profile, err := provider.Finish(ctx, s.flow(name, cookie), code)
	if err != nil {
		return SignedOn{}, err
	}
	if err := s.sso.SealRefresh(ctx, profile); err != nil {
		return SignedOn{}, err
	}
	profile.Email, _ = account.CleanEmail(profile.Email) // one that is malformed is none
	result := SignedOn{Next: began.Next}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		key := rand.Text()
		vouched := string(audit.JSON(profile))
		if began.Login != "" { // nothing counts until its code is typed: the URL may have come from anyone
			result.ConfirmKey = key
			return logindb.AttachProfile(ctx, tx, began.Login, key, vouched)
		}
		u, err := sso.UserOf(ctx, tx, profile, began.linking)
		if err != nil {
			return err
		}
		if u == nil {
			result.ConfirmKey = key
			return logindb.AddLogin(ctx, tx, &logindb.Login{
				Poll: secret.Digest(cookie), Link: secret.Digest(key),
				Provider: name, Profile: vouched, Address: caller.Address, Expires: time.Now().Add(logindb.LoginLasts),
			})
		}
		if _, err := sso.Link(ctx, tx, profile, u, ""); err != nil {
			return err
		}
		token, err := authn.LogIn(ctx, tx, s.policy, u, authn.Entry{Label: name, Address: caller.Address, VouchedBy: name})
		result.Token = &token
		return err
	})
	return result, err
}

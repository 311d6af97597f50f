package account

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
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// SignOn asks to send a browser through a provider.
type SignOn struct {
	Provider string
	Next     string // a path of this service, to go on to
	Link     bool   // add the sign-on to the caller's account
	Key      string // from the URL of a login that [Store.StartLogin] began
}

// SignedOn is how a sign-on ended: with a login token, or with a page that asks for more.
type SignedOn struct {
	Token *api.Token
	// ConfirmKey opens [ConfirmPage], for a code or a new user's name. After a name alone,
	// [Store.PollLogin] with the browser's secret yields the token.
	ConfirmKey string
	Next       string
}

// signOnState is the data of a sign-on's ticket.
type signOnState struct {
	Provider string `json:"provider"`
	Next     string `json:"next"`
	Login    string `json:"login"` // the poll digest of the login that waits
}

func (s *Store) browser(name string) (signon.Browser, error) {
	if provider, found := s.SignOns.Browsers[name]; found {
		return provider, nil
	}
	return nil, index.Errorf(index.NotFound, "there is no sign-on provider %q; this registry has %s", name,
		cmp.Or(strings.Join(slices.Sorted(maps.Keys(s.SignOns.Browsers)), ", "), "none"))
}

// flow derives everything from the browser's secret, so the database holds nothing of use.
func (s *Store) flow(provider, secret string) signon.Flow {
	return signon.Flow{Callback: s.URL + SignOnPage + provider + "/callback", State: digest("state" + secret), Nonce: digest("nonce" + secret), Verifier: digest("verifier" + secret)}
}

// LocalPath returns next if it is a path of this service, and else "/".
func LocalPath(next string) string {
	if !strings.HasPrefix(next, "/") || strings.Contains(next, "//") || strings.Contains(next, `\`) || checkText("", next, 2000) != nil {
		return "/"
	}
	return next
}

// BeginSignOn returns where to send the browser, and a secret for it to keep in a cookie
// until [Store.FinishSignOn].
func (s *Store) BeginSignOn(ctx context.Context, caller *Caller, wanted SignOn) (location, secret string, err error) {
	provider, err := s.browser(wanted.Provider)
	if err != nil {
		return "", "", err
	}
	if err := s.limitLogins(ctx, caller.Address); err != nil {
		return "", "", err
	}
	t, state := ticket{kind: signOnTicket}, signOnState{Provider: wanted.Provider, Next: LocalPath(wanted.Next)}
	if wanted.Key != "" {
		l, err := findLogin(ctx, s.DB, "link", wanted.Key)
		if err != nil || l.provider != wanted.Provider || l.profile != "" {
			return "", "", cmp.Or(err, errStaleLink)
		}
		state.Login = l.poll
	} else if wanted.Link {
		if err := s.mayChange(ctx, caller); err != nil {
			return "", "", err
		}
		t.userID = caller.UserID
	}
	secret, t.data = rand.Text(), string(audit.JSON(state))
	if location, err = provider.Begin(ctx, s.flow(wanted.Provider, secret)); err != nil {
		return "", "", err
	}
	return location, secret, s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := t.put(ctx, tx, secret, time.Now().Add(loginLasts))
		return err
	})
}

// FinishSignOn takes the browser's secret, and the state and code with which it came back.
func (s *Store) FinishSignOn(ctx context.Context, caller *Caller, name, secret, state, code string) (SignedOn, error) {
	provider, err := s.browser(name)
	if err != nil {
		return SignedOn{}, err
	}
	flow := s.flow(name, secret)
	t, err := findTicket(ctx, s.DB, signOnTicket, secret)
	var began signOnState
	if err != nil && index.CodeOf(err) == "" {
		return SignedOn{}, err
	} else if err != nil || !same(state, flow.State) || json.Unmarshal([]byte(t.data), &began) != nil || began.Provider != name {
		return SignedOn{}, index.Errorf(index.Invalid, "this sign-on was not begun in this browser, or took too long; start again")
	}
	if err := s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := spendTicket(ctx, tx, signOnTicket, secret)
		return err
	}); err != nil {
		return SignedOn{}, err
	}
	profile, err := provider.Finish(ctx, flow, code)
	if err != nil {
		return SignedOn{}, err
	}
	if err := s.sealRefresh(ctx, profile); err != nil {
		return SignedOn{}, err
	}
	profile.Email, _ = cleanEmail(profile.Email) // one that is malformed is none
	result := SignedOn{Next: began.Next}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		key, vouched := rand.Text(), string(audit.JSON(profile))
		if began.Login != "" { // nothing counts until its code is typed: the URL may have come from anyone
			result.ConfirmKey = key
			_, err := tx.Exec(ctx, `UPDATE logins SET link = ?, profile = ? WHERE poll = ? AND profile = ''`, digest(key), vouched, began.Login)
			return err
		}
		u, err := signedOn(ctx, tx, profile, t.userID)
		if err != nil {
			return err
		}
		if u == nil {
			result.ConfirmKey = key
			return (&login{poll: digest(secret), link: digest(key), provider: name, profile: vouched, address: caller.Address, expires: time.Now().Add(loginLasts)}).insert(ctx, tx)
		}
		if _, err := admitSignOn(ctx, tx, profile, u, ""); err != nil {
			return err
		}
		token, err := s.logIn(ctx, tx, u, entry{label: name, address: caller.Address, vouchedBy: name})
		result.Token = &token
		return err
	})
	return result, err
}

// signedOn returns the user whom a profile stands for, or is to be linked to, or nil. An
// address never decides that: a provider could vouch for anyone's.
func signedOn(ctx context.Context, q db.Querier, p *signon.Profile, linking int64) (*user, error) {
	u, err := findUser(ctx, q, `id = (SELECT user_id FROM sign_ons WHERE issuer = ? AND subject = ?)`, p.Issuer, p.Subject)
	switch {
	case err != nil || linking == 0:
		return u, err
	case u != nil && u.id != linking:
		return nil, index.Errorf(index.Conflict, "this sign-on belongs to another account; unlink it there first")
	}
	return findUser(ctx, q, `id = ?`, linking)
}

// mayRegister refuses a newcomer whom the policy does not admit.
func (s *Store) mayRegister(ctx context.Context, p *signon.Profile) error {
	admitted, err := s.admitted(ctx, p.Email)
	if err != nil {
		return err
	}
	if !p.Register && !admitted {
		return index.Errorf(index.Forbidden, "this registry is not open to new accounts from there; ask an admin for one, then link the sign-on to it")
	}
	if holder, err := userWithEmail(ctx, s.DB, p.Email); err != nil || holder != nil {
		return cmp.Or(err, index.Errorf(index.Conflict, "an account has this address already; log in to it, then run `granary login --sso %s --link`", p.Provider))
	}
	return s.Writable(ctx)
}

// suggestedName is the provider's name for a person, unless that is an address or unfit.
func suggestedName(p *signon.Profile) string {
	if name := strings.ToLower(p.Name); checkNameForm(name) == nil {
		return name
	}
	return ""
}

// admitSignOn links a profile to a user, who is made under a name if nil, and applies its roles.
func admitSignOn(ctx context.Context, tx db.Querier, p *signon.Profile, u *user, name string) (*user, error) {
	if u == nil {
		u = &user{User: api.User{Name: name, Email: p.Email}}
		if err := addUser(ctx, tx, name, u); err != nil {
			return nil, err
		}
	}
	linked, err := exists(ctx, tx, `sign_ons WHERE issuer = ? AND subject = ?`, p.Issuer, p.Subject)
	if err == nil && !linked {
		var added int64
		added, err = tx.Exec(ctx, `INSERT INTO sign_ons (issuer, subject, provider, user_id, linked, synced) VALUES (?, ?, ?, ?, ?, 0) ON CONFLICT DO NOTHING`,
			p.Issuer, p.Subject, p.Provider, u.id, time.Now().Unix())
		if err == nil && added == 0 {
			return nil, index.Errorf(index.Conflict, "%s has another sign-on at %s; unlink that one first", u.Name, p.Provider)
		} else if err == nil {
			err = record(ctx, tx, audit.Row{Actor: u.Name, Type: "user.link", Target: u.Name, After: audit.JSON(p.Provider)})
		}
	}
	if err != nil {
		return nil, err
	}
	return u, takeWord(ctx, tx, u, p)
}

// Unlink removes one of the caller's sign-ons, with the memberships that came from it.
func (s *Store) Unlink(ctx context.Context, caller *Caller, provider string) error {
	if err := s.mayChange(ctx, caller); err != nil {
		return err
	}
	if s.Rechecks(provider) && !caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "this registry has %s go on vouching for its users, so only an admin of the registry unlinks it", provider)
	}
	return s.unlink(ctx, caller.User, caller.User, provider)
}

// UnlinkUser is [Store.Unlink] for an instance admin, to keep a user whom the provider no longer knows.
func (s *Store) UnlinkUser(ctx context.Context, caller *Caller, name, provider string) error {
	if err := s.mayAdminister(ctx, caller); err != nil {
		return err
	}
	return s.unlink(ctx, caller.User, name, provider)
}

func (s *Store) unlink(ctx context.Context, actor, name, provider string) error {
	if err := checkText("a provider", provider, 100); err != nil {
		return err
	}
	return s.DB.Write(ctx, func(tx db.Querier) error {
		u, err := userNamed(ctx, tx, name)
		if err != nil {
			return err
		}
		if removed, err := dropSignOn(ctx, tx, u.id, provider); err != nil || !removed {
			return cmp.Or(err, index.Errorf(index.NotFound, "%s has no sign-on at %q", u.Name, provider))
		}
		if shut, err := exists(ctx, tx, `users WHERE id = ? AND email = '' AND password = '' AND id NOT IN (SELECT user_id FROM sign_ons)`, u.id); err != nil || shut {
			return cmp.Or(err, index.Errorf(index.Conflict, "that is the only way for %s to log in; set an address or a password first", u.Name))
		}
		return record(ctx, tx, audit.Row{Actor: actor, Type: "user.unlink", Target: u.Name, Before: audit.JSON(provider)})
	})
}

// dropSignOn also ends the memberships that came from it. It reports whether there was one.
func dropSignOn(ctx context.Context, tx db.Querier, userID int64, provider string) (bool, error) {
	removed, err := tx.Exec(ctx, `DELETE FROM sign_ons WHERE user_id = ? AND provider = ?`, userID, provider)
	if err != nil || removed == 0 {
		return false, err
	}
	_, err = tx.Exec(ctx, `DELETE FROM members WHERE user_id = ? AND source = ?`, userID, provider)
	return true, err
}

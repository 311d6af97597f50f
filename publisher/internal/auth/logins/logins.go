// Package logins leads a person to a login token by a mailed link, a sign-on provider or a browser that is
// logged in, and logs them out. Package passwords has the login by password.
package logins

import (
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/memberdb"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Service begins, finishes and ends logins.
type Service struct {
	db        *db.DB
	policy    *policy.Accounts
	providers *signon.Providers
	sso       *sso.Service
	factors   *factors.Service
	readOnly  *readonly.Switch
	quotas    *ratelimit.Quotas
	mail      *mail.Queue
	site      account.Site
}

// New returns the service for a database.
func New(
	database *db.DB, rules *policy.Accounts, providers *signon.Providers, signOns *sso.Service, secondFactors *factors.Service,
	readOnly *readonly.Switch, quotas *ratelimit.Quotas, queue *mail.Queue, site account.Site,
) *Service {
	return &Service{database, rules, providers, signOns, secondFactors, readOnly, quotas, queue, site}
}

// Methods tells how one may log in.
func (s *Service) Methods() api.LoginMethods {
	methods := api.LoginMethods{
		Registration: s.policy.Users.Registration, Passwords: s.policy.Users.Passwords,
		Providers: append([]string{}, slices.Sorted(maps.Keys(s.providers.Browsers))...), TrustedIssuers: []api.TrustedIssuer{},
	}
	for _, listed := range s.policy.TrustedIssuers {
		issuer := api.TrustedIssuer{Name: listed.Name, Issuer: listed.Issuer, Claims: s.providers.CI[listed.Name].AnchorClaims()}
		methods.TrustedIssuers = append(methods.TrustedIssuers, issuer)
	}
	return methods
}

// newCode has no vowel, so it spells no word, and nothing that looks like something else.
func newCode() string {
	const letters = "BCDFGHJKMNPRSTWX"
	code := make([]byte, 8)
	rand.Read(code)
	for i, b := range code {
		code[i] = letters[int(b)%len(letters)]
	}
	return string(code[:4]) + "-" + string(code[4:])
}

func codeDigest(l *logindb.Login, typed string) string {
	return secret.Digest(l.Poll + secret.CleanCode(typed))
}

// newLogin returns what the client gets, what is to be stored, and the key for the link.
func newLogin(caller *account.Caller, name, provider string) (started api.Login, l *logindb.Login, key string) {
	key = rand.Text()
	started = api.Login{Secret: rand.Text(), Expires: userdb.ThisSecond().Add(logindb.LoginLasts), Interval: 1}
	l = &logindb.Login{
		Poll: secret.Digest(started.Secret), Link: secret.Digest(key),
		Name: name, Provider: provider, Address: caller.Address, Expires: started.Expires,
	}
	return started, l, key
}

// Start begins a login by mail or by sign-on. Its answer is the same whether or not the
// address has an account.
func (s *Service) Start(ctx context.Context, caller *account.Caller, wanted api.NewLogin) (api.Login, error) {
	if wanted.Browser {
		return s.StartBrowserLogin(ctx, caller, "granary")
	}
	wanted.Name = account.FoldName(wanted.Name)
	started, l, key := newLogin(caller, wanted.Name, wanted.Provider)
	started.Code = newCode()
	l.Code = codeDigest(l, started.Code)
	if err := s.admit(ctx, caller, wanted, l); err != nil {
		return api.Login{}, err
	}
	if err := s.db.WriteLazily(ctx, func(tx db.Querier) error { return logindb.AddLogin(ctx, tx, l) }); err != nil {
		return api.Login{}, err
	}
	if l.Provider != "" {
		started.URL = s.site.Link(account.SignOnPage+l.Provider, key)
		return started, nil
	}
	return started, s.mailLink(ctx, l.Email, key)
}

// admit checks a request, and fills in the login's address or the user to link.
func (s *Service) admit(ctx context.Context, caller *account.Caller, wanted api.NewLogin, l *logindb.Login) (err error) {
	if (wanted.Email == "") == (wanted.Provider == "") || wanted.Link && wanted.Provider == "" {
		return index.Errorf(index.Invalid, "give either a mail address or a sign-on provider; only a provider can be linked")
	}
	if wanted.Name != "" {
		if err := userdb.CheckNameForm(wanted.Name); err != nil {
			return err
		}
	}
	if err := s.quotas.CountLogin(ctx, caller.Address); err != nil {
		return err
	}
	if wanted.Email != "" {
		l.Email, err = account.CleanEmail(wanted.Email)
		if err != nil {
			return err
		}
		return s.quotas.CountMail(ctx, caller.Address, l.Email)
	}
	if _, err := s.provider(wanted.Provider); err != nil || !wanted.Link {
		return err
	}
	l.Linking = caller.UserID
	return s.readOnly.MayChange(ctx, caller)
}

// mailLink mails an address that has an account, or may register.
func (s *Service) mailLink(ctx context.Context, email, key string) error {
	message := mail.Message{To: email, Subject: "Log in to " + s.site.Name(), Body: fmt.Sprintf(
		"To log in to %s, open this link and type the code that you were shown:\n\n%s\n\n"+
			"The link lasts 15 minutes. If you did not ask to log in, ignore this mail,\nand type no code that someone else gives you.\n",
		s.site.Name(), s.site.Link(account.ConfirmPage, key))}
	if s.policy.Users.Admits(email) {
		return s.mail.Send(ctx, message)
	}
	s.mail.ComposeLater(func(ctx context.Context) (*mail.Message, error) {
		invited, err := memberdb.AddressAdmitted(ctx, s.db, email)
		if err != nil {
			return nil, err
		}
		u, err := userdb.ByEmail(ctx, s.db, email)
		if u == nil && !invited {
			return nil, err
		}
		return &message, nil
	})
	return nil
}

// PollLogin yields the login token once, after the login was confirmed. Until then it returns nil.
func (s *Service) PollLogin(ctx context.Context, pollSecret string) (*api.Token, error) {
	l, err := logindb.LoginByPoll(ctx, s.db, pollSecret)
	if err != nil || l.UserID == 0 {
		return nil, err
	}
	var token api.Token
	err = s.db.Write(ctx, func(tx db.Querier) error {
		l, err := logindb.LoginByPoll(ctx, tx, pollSecret)
		if err != nil {
			return err
		}
		if err := l.Delete(ctx, tx); err != nil {
			return err
		}
		u, err := userdb.ByID(ctx, tx, l.UserID)
		if err != nil {
			return err
		}
		token, err = authn.LogIn(ctx, tx, s.policy, u, entryOf(l))
		return err
	})
	return &token, err
}

// entryOf says how a confirmed login came about.
func entryOf(l *logindb.Login) authn.Entry {
	switch l.Provider {
	case "":
		return authn.Entry{Label: "mail", Address: l.Address, Proved: true}
	case byBrowser:
		return authn.Entry{Label: l.Name, Address: l.Address, VouchedBy: l.Profile}
	}
	return authn.Entry{Label: l.Provider, Address: l.Address, VouchedBy: l.Provider}
}

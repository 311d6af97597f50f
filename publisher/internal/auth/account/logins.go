package account

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	loginLasts  = 15 * time.Minute
	maxAttempts = 5 // wrong codes
)

// login is a login in progress. Its client holds the secret to poll with and shows the
// code; the link goes to the person. Neither is enough without the other.
type login struct {
	poll, link, code string // digests
	email, name      string
	provider         string
	profile          string // JSON; with byBrowser, who vouched for the login that approved it
	linking, userID  int64
	address          string
	attempts         int
	expires          time.Time
}

func (l *login) insert(ctx context.Context, tx db.Querier) error {
	_, err := tx.Exec(ctx, `INSERT INTO logins (poll, link, code, email, name, provider, profile, linking, user_id, address, attempts, expires)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, ?, 0, ?)`, l.poll, l.link, l.code, l.email, l.name, l.provider, l.profile, l.linking, l.address, l.expires.Unix())
	return err
}

var errLoginOver = index.Errorf(index.NotFound, "this login is over: it was used or declined, took too long, or got too many wrong codes; start again")

// findLogin looks a live login up by the column poll or link.
func findLogin(ctx context.Context, q db.Querier, column, secret string) (*login, error) {
	l := new(login)
	found, err := db.One(ctx, q, `SELECT poll, link, code, email, name, provider, profile, linking, user_id, address, attempts, expires
		FROM logins WHERE `+column+` = ? AND expires > ? AND attempts < ?`, digest(secret), time.Now().Unix(), maxAttempts).
		Scan(&l.poll, &l.link, &l.code, &l.email, &l.name, &l.provider, &l.profile, &l.linking, &l.userID, &l.address, &l.attempts, db.Time(&l.expires))
	if err != nil || !found {
		return nil, cmp.Or(err, errLoginOver)
	}
	return l, nil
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

func (l *login) codeDigest(typed string) string {
	return digest(l.poll + cleanCode(typed))
}

// LoginMethods tells how one may log in.
func (s *Store) LoginMethods() api.LoginMethods {
	methods := api.LoginMethods{
		Registration: s.Policy.Users.Registration, Passwords: s.Policy.Users.Passwords,
		Providers: append([]string{}, slices.Sorted(maps.Keys(s.SignOns.Browsers))...), TrustedIssuers: []api.TrustedIssuer{},
	}
	for _, listed := range s.Policy.TrustedIssuers {
		methods.TrustedIssuers = append(methods.TrustedIssuers, api.TrustedIssuer{Name: listed.Name, Issuer: listed.Issuer, Claims: s.SignOns.CI[listed.Name].AnchorClaims()})
	}
	return methods
}

// StartLogin begins a login by mail or by sign-on. Its answer is the same whether or not the
// address has an account.
func (s *Store) StartLogin(ctx context.Context, caller *Caller, wanted api.NewLogin) (api.Login, error) {
	if wanted.Browser {
		return s.StartBrowserLogin(ctx, caller, "granary")
	}
	wanted.Name = FoldName(wanted.Name)
	started, key := api.Login{Secret: rand.Text(), Code: newCode(), Expires: thisSecond().Add(loginLasts), Interval: 1}, rand.Text()
	l := &login{poll: digest(started.Secret), link: digest(key), name: wanted.Name, provider: wanted.Provider, address: caller.Address, expires: started.Expires}
	l.code = l.codeDigest(started.Code)
	if err := s.admitLogin(ctx, caller, wanted, l); err != nil {
		return api.Login{}, err
	}
	if err := s.DB.WriteLazily(ctx, func(tx db.Querier) error { return l.insert(ctx, tx) }); err != nil {
		return api.Login{}, err
	}
	if l.provider != "" {
		started.URL = s.link(SignOnPage+l.provider, key)
		return started, nil
	}
	message := mail.Message{To: l.email, Subject: "Log in to " + s.site(), Body: fmt.Sprintf(
		"To log in to %s, open this link and type the code that you were shown:\n\n%s\n\nThe link lasts 15 minutes. If you did not ask to log in, ignore this mail,\nand type no code that someone else gives you.\n",
		s.site(), s.link(ConfirmPage, key))}
	if s.Policy.Users.Admits(l.email) {
		return started, s.send(ctx, message)
	}
	s.later(func(ctx context.Context) error {
		invited, err := s.admitted(ctx, l.email)
		if err != nil {
			return err
		}
		if u, err := userWithEmail(ctx, s.DB, l.email); u == nil && !invited {
			return err
		}
		return s.Mail.Send(ctx, message)
	})
	return started, nil
}

func (s *Store) admitLogin(ctx context.Context, caller *Caller, wanted api.NewLogin, l *login) (err error) {
	if (wanted.Email == "") == (wanted.Provider == "") || wanted.Link && wanted.Provider == "" {
		return index.Errorf(index.Invalid, "give either a mail address or a sign-on provider; only a provider can be linked")
	}
	if wanted.Name != "" {
		if err := checkNameForm(wanted.Name); err != nil {
			return err
		}
	}
	if err := s.limitLogins(ctx, caller.Address); err != nil {
		return err
	}
	if wanted.Email != "" {
		if l.email, err = cleanEmail(wanted.Email); err != nil {
			return err
		}
		return s.limitMail(ctx, caller.Address, l.email)
	}
	if _, err = s.browser(wanted.Provider); err == nil && wanted.Link {
		l.linking, err = caller.UserID, s.mayChange(ctx, caller)
	}
	return err
}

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
func (c Confirmation) BegunWith(secret string) bool { return same(c.poll, digest(secret)) }

// claimant is who has shown up at a login's link.
type claimant struct {
	*login
	vouched *signon.Profile // nil by mail
	user    *user           // nil if new
}

// guarded is false for a sign-on, where the provider checks the person.
func (c claimant) guarded() bool { return c.vouched == nil && c.user != nil && c.user.SecondFactor }

func findClaimant(ctx context.Context, q db.Querier, key string) (c claimant, err error) {
	if c.login, err = findLogin(ctx, q, "link", key); err != nil {
		return c, err
	}
	switch {
	case c.userID != 0 || c.provider == byBrowser || c.provider != "" && c.profile == "":
		err = errStaleLink
	case c.provider == "":
		c.user, err = userWithEmail(ctx, q, c.email)
	default:
		if err = json.Unmarshal([]byte(c.profile), &c.vouched); err == nil {
			c.user, err = signedOn(ctx, q, c.vouched, c.linking)
		}
	}
	return c, err
}

// PendingLogin describes the login behind a link, and changes nothing: mail scanners open links.
func (s *Store) PendingLogin(ctx context.Context, key string) (Confirmation, error) {
	c, err := findClaimant(ctx, s.DB, key)
	if err != nil {
		return Confirmation{}, err
	}
	shown := Confirmation{Who: c.email, From: c.address, NeedsCode: c.code != "", NeedsName: c.user == nil, Name: c.name, poll: c.poll}
	if c.guarded() {
		shown.Guarded = c.user.Name
	}
	if c.vouched != nil {
		shown.Who, shown.Name = cmp.Or(c.vouched.Name, c.vouched.Email, c.vouched.Subject)+" at "+c.provider, cmp.Or(c.name, suggestedName(c.vouched))
	}
	if c.linking != 0 {
		shown.Links = c.user.Name
	}
	return shown, s.mayEnter(ctx, c)
}

// mayEnter refuses a claimant who could not get in, whatever the code.
func (s *Store) mayEnter(ctx context.Context, c claimant) error {
	switch {
	case c.user == nil && c.vouched != nil:
		return s.mayRegister(ctx, c.vouched)
	case c.user == nil:
		return s.mayRegister(ctx, &signon.Profile{Email: c.email})
	case c.user.State != active:
		return errInactive(c.user.Name, c.user.State)
	case c.vouched == nil:
		return s.checkKnown(ctx, s.DB, c.user.id)
	}
	return nil
}

// ConfirmLogin takes the code that was typed, and for a new user the name. The login's next
// poll then yields the token.
func (s *Store) ConfirmLogin(ctx context.Context, caller *Caller, typed api.LoginConfirmation, proof Proof) (string, error) {
	if err := s.limitLogins(ctx, caller.Address); err != nil {
		return "", err
	}
	c, err := findClaimant(ctx, s.DB, typed.Key)
	if err == nil {
		err = s.mayEnter(ctx, c)
	}
	if err == nil {
		err = s.checkCode(ctx, typed)
	}
	if err == nil && c.guarded() {
		err = s.checkProof(ctx, c.user, proof)
	}
	if err != nil {
		return "", err
	}
	name, registers := strings.ToLower(strings.TrimSpace(cmp.Or(typed.Name, c.name))), c.user == nil
	if registers {
		if err := checkNewName(ctx, s.DB, name); err != nil {
			return "", err
		}
		if err := s.limitRegistrations(ctx, caller.Address); err != nil {
			return "", err
		}
	}
	err = s.DB.Write(ctx, func(tx db.Querier) (err error) {
		if c, err = findClaimant(ctx, tx, typed.Key); err != nil || c.user == nil && !registers {
			return cmp.Or(err, errStaleLink)
		}
		if c.vouched != nil {
			c.user, err = admitSignOn(ctx, tx, c.vouched, c.user, name)
		} else if c.user == nil {
			c.user = &user{User: api.User{Name: name, Email: c.email}}
			err = addUser(ctx, tx, name, c.user)
		}
		if err == nil {
			name = c.user.Name
			_, err = tx.Exec(ctx, `UPDATE logins SET user_id = ? WHERE poll = ?`, c.user.id, c.poll)
		}
		return err
	})
	return name, err
}

// checkCode counts a wrong code in the transaction that finds it wrong, so guesses cannot race.
func (s *Store) checkCode(ctx context.Context, typed api.LoginConfirmation) error {
	var wrong error
	err := s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		l, err := findLogin(ctx, tx, "link", typed.Key)
		if err != nil || l.code == "" || same(l.code, l.codeDigest(typed.Code)) {
			return err
		}
		wrong = index.Errorf(index.Invalid, "that is not the code; if you asked twice, use the newest mail; attempts left: %d", maxAttempts-l.attempts-1)
		_, err = tx.Exec(ctx, `UPDATE logins SET attempts = attempts + 1 WHERE poll = ?`, l.poll)
		return err
	})
	return cmp.Or(err, wrong)
}

// PollLogin yields the login token once, after the login was confirmed. Until then it returns nil.
func (s *Store) PollLogin(ctx context.Context, secret string) (*api.Token, error) {
	if l, err := findLogin(ctx, s.DB, "poll", secret); err != nil || l.userID == 0 {
		return nil, err
	}
	var token api.Token
	err := s.DB.Write(ctx, func(tx db.Querier) error {
		l, err := findLogin(ctx, tx, "poll", secret)
		if err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM logins WHERE poll = ?`, l.poll); err != nil {
			return err
		}
		u, err := findUser(ctx, tx, `id = ?`, l.userID)
		if err == nil {
			token, err = s.logIn(ctx, tx, u, l.entry())
		}
		return err
	})
	return &token, err
}

// Logout ends the token in use, of any scope.
func (s *Store) Logout(ctx context.Context, caller *Caller) error {
	caller = caller.person()
	if err := caller.Require(Read); err != nil {
		return err
	}
	if caller.Grant.ID == "" {
		return index.Errorf(index.Invalid, "only its issuer can end an OIDC token")
	}
	_, err := s.revoke(ctx, audit.Row{Actor: caller.User, Type: "user.logout", Target: caller.Grant.ID}, `id = ?`, caller.Grant.ID)
	return err
}

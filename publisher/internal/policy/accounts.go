package policy

import (
	"errors"
	"fmt"
	"net/mail"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index/text"
)

// Accounts is the settings of logins, tokens and mail.
type Accounts struct {
	Users      Users      `toml:"accounts"`
	Mail       Mail       `toml:"mail"`
	RateLimits RateLimits `toml:"rate_limits"`

	OIDC           []OIDC          `toml:"oidc"`
	GitHubLogin    GitHubLogin     `toml:"github_login"`
	TrustedIssuers []TrustedIssuer `toml:"trusted_issuer"`
}

// Users is who may have an account, and for how long a login lasts.
type Users struct {
	Registration     string        `toml:"registration"` // "open", "domains" or "closed"
	Domains          []string      `toml:"domains"`
	CreateIdentities string        `toml:"create_identities"` // "anyone" or "admins"
	Passwords        bool          `toml:"passwords"`
	LoginIdle        text.Duration `toml:"login_idle"`
	LoginMaxAge      text.Duration `toml:"login_max_age"`
	MaxTokens        int           `toml:"max_tokens"`
	SecondFactor     string        `toml:"second_factor"` // "optional" or "required"
}

// RequiresFactor reports whether every login that granary checks needs a second factor.
func (u Users) RequiresFactor() bool { return u.SecondFactor == "required" }

// Admits reports whether the holder of an address may register.
func (u Users) Admits(email string) bool {
	domain := email[strings.LastIndexByte(email, '@')+1:]
	return u.Registration == "open" ||
		u.Registration == "domains" && slices.ContainsFunc(u.Domains, func(allowed string) bool { return strings.EqualFold(allowed, domain) })
}

// Mail is how mail leaves. Without a host it goes to the data folder's outbox/.
type Mail struct {
	From     string    `toml:"from"`
	Host     string    `toml:"host"`
	Port     int       `toml:"port"`
	TLS      string    `toml:"tls"` // "starttls", "implicit" or "none"
	Username Secret    `toml:"username"`
	Password Secret    `toml:"password"`
	Auth     string    `toml:"auth"` // "auto", "plain", "login", "cram-md5" or "xoauth2"
	OAuth    MailOAuth `toml:"oauth"`
}

// MailOAuth is where the access tokens for XOAUTH2 come from.
type MailOAuth struct {
	TokenURL     string   `toml:"token_url"`
	ClientID     string   `toml:"client_id"`
	ClientSecret Secret   `toml:"client_secret"`
	RefreshToken Secret   `toml:"refresh_token"` // without one, the client's own credentials are used
	Scopes       []string `toml:"scopes"`
}

// RateLimits is how many of each are let through in a window. 0 is no limit.
type RateLimits struct {
	Window         text.Duration `toml:"window"`
	Logins         int           `toml:"logins_per_client"`
	Passwords      int           `toml:"wrong_passwords_per_user"`
	MailsToAddress int           `toml:"mails_per_address"`
	MailsByClient  int           `toml:"mails_per_client"`
	Mails          int           `toml:"mails"`
	Registrations  int           `toml:"registrations_per_client"`
	Identities     int           `toml:"identities_per_user"`
	Tokens         int           `toml:"tokens_per_user"`
	Publishes      int           `toml:"publishes_per_user"`
	// PublishWindow is short, so that a client can wait it out.
	PublishWindow text.Duration `toml:"publish_window"`
}

func defaultAccounts() Accounts {
	const day = text.Duration(24 * time.Hour)
	return Accounts{
		Users: Users{
			Registration: "open", Domains: []string{}, CreateIdentities: "anyone", Passwords: true,
			LoginIdle: 30 * day, LoginMaxAge: 180 * day, MaxTokens: 1000, SecondFactor: "optional",
		},
		Mail:        Mail{Port: 587, TLS: "starttls", Auth: "auto", OAuth: MailOAuth{Scopes: []string{}}},
		GitHubLogin: GitHubLogin{URL: "https://github.com", SyncEvery: text.Duration(10 * time.Minute)},
		RateLimits: RateLimits{
			Window: text.Duration(10 * time.Minute), Logins: 600, Passwords: 10, MailsToAddress: 5, MailsByClient: 30, Mails: 500,
			Registrations: 20, Identities: 50, Tokens: 600, Publishes: 3000, PublishWindow: text.Duration(time.Minute),
		},
	}
}

func (a *Accounts) checkAccounts() error {
	users, limits := a.Users, a.RateLimits
	switch {
	case !slices.Contains([]string{"open", "domains", "closed"}, users.Registration):
		return fmt.Errorf(`accounts.registration is %q; write "open", "domains" or "closed"`, users.Registration)
	case (users.Registration == "domains") != (len(users.Domains) > 0):
		return errors.New(`accounts.domains and accounts.registration = "domains" go together; set both or neither`)
	case slices.ContainsFunc(users.Domains, func(domain string) bool { return domain == "" || strings.ContainsAny(domain, "@* ") }):
		return errors.New(`accounts.domains holds whole domains, such as "example.com"`)
	case users.CreateIdentities != "anyone" && users.CreateIdentities != "admins":
		return fmt.Errorf(`accounts.create_identities is %q; write "anyone" or "admins"`, users.CreateIdentities)
	case min(users.LoginIdle, users.LoginMaxAge) < text.Duration(5*time.Minute): // a use is noted once a minute
		return errors.New("accounts.login_idle and accounts.login_max_age must be 5 minutes or more")
	case users.SecondFactor != "optional" && users.SecondFactor != "required":
		return fmt.Errorf(`accounts.second_factor is %q; write "optional" or "required"`, users.SecondFactor)
	case users.MaxTokens < 1:
		return errors.New("accounts.max_tokens must be above 0")
	case min(limits.Window, limits.PublishWindow) < text.Duration(time.Second):
		return errors.New("rate_limits.window and rate_limits.publish_window must be a second or more")
	case min(limits.Logins, limits.Passwords, limits.MailsToAddress, limits.MailsByClient, limits.Mails,
		limits.Registrations, limits.Identities, limits.Tokens, limits.Publishes) < 0:
		return errors.New("no key under [rate_limits] may be below 0; 0 is no limit")
	}
	if err := a.Mail.check(); err != nil {
		return err
	}
	return a.checkSignOns()
}

func (m Mail) check() error {
	_, unreadable := mail.ParseAddress(m.From)
	switch {
	case unreadable != nil && (m.From != "" || m.Host != ""):
		return errors.New(`mail.from must be the sender's address, such as "Packages <packages@example.com>"`)
	case strings.Count(m.Host, ":") == 1 || strings.ContainsAny(m.Host, "/ "):
		return errors.New(`mail.host is a bare host name, such as "smtp.example.com"; the port goes in mail.port`)
	case m.Port < 1 || m.Port > 65535:
		return errors.New("mail.port must be from 1 to 65535")
	case !slices.Contains([]string{"starttls", "implicit", "none"}, m.TLS):
		return fmt.Errorf(`mail.tls is %q; write "starttls", "implicit" or "none"`, m.TLS)
	case !slices.Contains([]string{"auto", "plain", "login", "cram-md5", "xoauth2"}, m.Auth):
		return fmt.Errorf(`mail.auth is %q; write "auto", "plain", "login", "cram-md5" or "xoauth2"`, m.Auth)
	case m.OAuth.TokenURL == "" && m.OAuth.ClientID == "":
		return nil
	case m.OAuth.ClientID == "" || m.Username == "" || m.Auth != "auto" && m.Auth != "xoauth2":
		return errors.New(`[mail.oauth] needs its client_id and mail.username, and goes with mail.auth = "auto" or "xoauth2"`)
	}
	return checkSecureURL("mail.oauth.token_url", m.OAuth.TokenURL)
}

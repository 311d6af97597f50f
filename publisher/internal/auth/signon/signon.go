// Package signon talks to those who vouch for people and for CI runs: OIDC issuers and
// GitHub. It stores nothing; packages sso and trusted decide what their word is worth.
package signon

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
)

const patience = 15 * time.Second // for any one request

// Profile is a person, or a machine, as a provider vouched.
type Profile struct {
	Provider string `json:"provider"`
	Issuer   string `json:"issuer"`
	Subject  string `json:"subject"`
	Email    string `json:"email"` // empty unless the provider has verified it
	Name     string `json:"name"`  // a suggestion
	Register bool   `json:"register"`
	// Roles is nil if the provider could not tell.
	Roles   Roles     `json:"roles"`
	Spoken  time.Time `json:"spoken"` // when that was so
	Expires time.Time `json:"-"`      // of a bearer token
	// Refresh is a token with which to ask again, if the provider has a recheck. Seal it before it is stored.
	Refresh string `json:"refresh,omitempty"`
}

// Roles is a role for each identity.
type Roles map[string]string

// add keeps the higher of two roles.
func (r Roles) add(identity, role string) {
	order := []string{"reader", "publisher", "admin"}
	if slices.Index(order, role) > slices.Index(order, r[identity]) {
		r[identity] = role
	}
}

// Flow is one browser's way through a provider.
type Flow struct {
	Callback string // the URL to come back to
	State    string
	Nonce    string
	Verifier string // of PKCE
}

// Browser is a provider at which people sign on.
type Browser interface {
	// Begin returns where to send the browser.
	Begin(ctx context.Context, flow Flow) (string, error)
	// Finish redeems the code with which the browser came back.
	Finish(ctx context.Context, flow Flow, code string) (*Profile, error)
}

// Providers is all that a policy lists. None is asked anything until it is needed.
type Providers struct {
	Browsers map[string]Browser // by name
	Bearers  map[string]*OIDC   // by issuer
	CI       map[string]*CI     // by name
	GitHub   *GitHub            // nil if it is off
}

// New returns the providers of a policy.
func New(settings policy.Accounts, log *slog.Logger) (*Providers, error) {
	p := &Providers{Browsers: map[string]Browser{}, Bearers: map[string]*OIDC{}, CI: map[string]*CI{}}
	for _, listed := range settings.OIDC {
		provider := &OIDC{settings: listed, issuer: &issuer{url: listed.Issuer, log: log}}
		if listed.ClientID != "" {
			p.Browsers[listed.Name] = provider
		}
		if listed.Audience != "" {
			p.Bearers[listed.Issuer] = provider
		}
	}
	for _, listed := range settings.TrustedIssuers {
		p.CI[listed.Name] = newCI(listed, log)
	}
	var err error
	if settings.GitHubLogin.ClientID != "" {
		p.GitHub, err = newGitHub(settings.GitHubLogin, log)
		p.Browsers[policy.GitHubProvider] = p.GitHub
	}
	return p, err
}

func httpClient() *http.Client { return &http.Client{Timeout: patience} }

// unreachable logs why, which is not for clients.
func unreachable(log *slog.Logger, who string, err error) error {
	log.Warn("a sign-on provider failed", "provider", who, "error", err)
	return index.Errorf(index.Unavailable, "%s does not answer as it should; try again later", who)
}

func refuse(format string, args ...any) error {
	return index.Errorf(index.Unauthenticated, format, args...)
}

// Package toolconfig gives a CI job a package manager's configuration, with a short-lived token inside.
package toolconfig

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/tokens"
)

const maxTTL = 12 * 3600 // seconds

// Service makes configurations.
type Service struct {
	authenticator *authn.Authenticator
	passwords     *passwords.Service
	tokens        *tokens.Service
	readOnly      *readonly.Switch
	site          account.Site
	readsIndex    tokens.ReadsIndex
}

// New returns the service.
func New(
	authenticator *authn.Authenticator, passwordChecks *passwords.Service, accessTokens *tokens.Service,
	readOnly *readonly.Switch, site account.Site, reads tokens.ReadsIndex,
) *Service {
	return &Service{authenticator, passwordChecks, accessTokens, readOnly, site, reads}
}

// Credential is what a request's Authorization header held.
type Credential struct{ User, Secret string }

// Make takes a password, an OIDC bearer token or a login token; an access token could prolong itself for ever.
func (s *Service) Make(ctx context.Context, address string, credential Credential, wanted api.NewToolConfig) (api.ToolConfig, error) {
	if wanted.Password != "" {
		credential = Credential{wanted.User, wanted.Password}
	}
	caller, err := s.callerOf(ctx, address, credential, wanted.OTP)
	if err != nil {
		return api.ToolConfig{}, err
	}
	if err := s.readOnly.Writable(ctx); err != nil {
		return api.ToolConfig{}, err
	}
	name := cmp.Or(wanted.Index, index.Main)
	scope := cmp.Or(account.Scope(wanted.Scope), account.Read)
	if wanted.TTL > maxTTL || scope != account.Read && scope != account.Publish {
		return api.ToolConfig{}, index.Errorf(index.Invalid,
			"such a token has the scope read or publish, and lasts up to 12 hours; see `granary token create` for others")
	}
	settings, err := s.readsIndex(ctx, caller, name)
	if err != nil {
		return api.ToolConfig{}, err
	}
	request := setup.Request{
		Tool: wanted.Tool, URL: s.site.URL("/" + name), Index: name,
		Private: settings.Private || scope == account.Read, Publish: scope == account.Publish,
	}
	if _, err := setup.For(request); err != nil { // before a token is made for nothing
		return api.ToolConfig{}, err
	}
	token, err := s.tokens.CreateWithoutLogin(ctx, caller, api.NewToken{
		Scope: string(scope), Indexes: []string{name}, Identity: wanted.Identity, TTL: wanted.TTL, Label: wanted.Tool + " configuration",
	})
	if err != nil {
		return api.ToolConfig{}, err
	}
	request.Token = token.Token
	config, err := setup.For(request)
	return api.ToolConfig{File: config.File, Content: config.Content, Notes: config.Notes, Token: token}, err
}

func (s *Service) callerOf(ctx context.Context, address string, credential Credential, code string) (*account.Caller, error) {
	switch {
	case credential.Secret == "":
		return nil, index.Errorf(index.Unauthenticated, "this needs a user and a password, an OIDC token or a login token")
	case signon.IssuerOf(credential.Secret) != "":
		return s.authenticator.Verify(ctx, credential.Secret, address)
	case credential.User == "" || account.IsToken(credential.Secret):
		caller, err := s.authenticator.Verify(ctx, credential.Secret, address)
		if err != nil {
			return nil, err
		}
		return caller, caller.Require(account.Login)
	}
	u, err := s.passwords.Check(ctx, api.PasswordLogin{User: credential.User, Password: credential.Secret, OTP: code}, address)
	if err != nil {
		return nil, err
	}
	caller, err := s.authenticator.ByPassword(ctx, u, address)
	if err != nil {
		return nil, err
	}
	return caller, caller.Require(account.Read)
}

package account

import (
	"cmp"
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/signon"
)

const maxConfigTTL = 12 * 3600

// Credential is what a request's Authorization header held.
type Credential struct{ User, Secret string }

// ToolConfig makes a short-lived token inside a tool's configuration. It takes a password, an
// OIDC bearer token or a login token; an access token could prolong itself for ever.
func (s *Store) ToolConfig(ctx context.Context, address string, credential Credential, wanted api.NewToolConfig) (api.ToolConfig, error) {
	if wanted.Password != "" {
		credential = Credential{wanted.User, wanted.Password}
	}
	caller, err := s.configCaller(ctx, address, credential, wanted.OTP)
	if err != nil {
		return api.ToolConfig{}, err
	}
	if err := s.Writable(ctx); err != nil {
		return api.ToolConfig{}, err
	}
	name, scope := cmp.Or(wanted.Index, index.Main), cmp.Or(wanted.Scope, string(Read))
	if wanted.TTL > maxConfigTTL || scope != string(Read) && scope != string(Publish) {
		return api.ToolConfig{}, index.Errorf(index.Invalid, "such a token has the scope read or publish, and lasts up to 12 hours; see `granary token create` for others")
	}
	settings, err := s.ReadsIndex(ctx, caller, name)
	if err != nil {
		return api.ToolConfig{}, err
	}
	request := setup.Request{Tool: wanted.Tool, URL: s.URL + "/" + name, Index: name, Private: settings.Private || scope == string(Read), Publish: scope == string(Publish)}
	if _, err := setup.For(request); err != nil { // before a token is made for nothing
		return api.ToolConfig{}, err
	}
	token, err := s.createToken(ctx, caller, api.NewToken{Scope: scope, Indexes: []string{name}, Identity: wanted.Identity, TTL: wanted.TTL, Label: wanted.Tool + " configuration"})
	if err != nil {
		return api.ToolConfig{}, err
	}
	request.Token = token.Token
	config, err := setup.For(request)
	return api.ToolConfig{File: config.File, Content: config.Content, Notes: config.Notes, Token: token}, err
}

func (s *Store) configCaller(ctx context.Context, address string, credential Credential, code string) (*Caller, error) {
	switch {
	case credential.Secret == "":
		return nil, index.Errorf(index.Unauthenticated, "this needs a user and a password, an OIDC token or a login token")
	case signon.IssuerOf(credential.Secret) != "":
		return s.Verify(ctx, credential.Secret, address)
	case credential.User == "" || IsToken(credential.Secret):
		caller, err := s.Verify(ctx, credential.Secret, address)
		if err != nil {
			return nil, err
		}
		return caller, caller.Require(Login)
	}
	u, err := s.checkPassword(ctx, credential.User, credential.Secret, address)
	if err != nil {
		return nil, err
	}
	if err := s.checkProof(ctx, u, Proof{Code: code}); err != nil {
		return nil, err
	}
	if err := s.checkKnown(ctx, s.DB, u.id); err != nil {
		return nil, err
	}
	caller := &Caller{User: u.Name, UserID: u.id, Grant: Grant{Scope: Read}, Address: address, ofAdmin: u.Admin}
	if caller, err = s.admit(ctx, caller, u.Email, protection{hasFactor: u.SecondFactor, entered: true}); err != nil {
		return nil, err
	}
	return caller, caller.Require(Read)
}

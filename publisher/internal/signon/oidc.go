package signon

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
)

// OIDC is an issuer for sign-on in a browser, for bearer tokens, or for both.
type OIDC struct {
	settings policy.OIDC
	issuer   *issuer
}

func (o *OIDC) client(known *discovered, flow Flow) *oauth2.Config {
	scopes := []string{oidc.ScopeOpenID, "profile", "email"}
	for _, scope := range o.settings.Scopes {
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return &oauth2.Config{ClientID: o.settings.ClientID, ClientSecret: string(o.settings.ClientSecret), Endpoint: known.provider.Endpoint(), RedirectURL: flow.Callback, Scopes: scopes}
}

// Begin implements [Browser].
func (o *OIDC) Begin(_ context.Context, flow Flow) (string, error) {
	known, err := o.issuer.discover()
	if err != nil {
		return "", err
	}
	return o.client(known, flow).AuthCodeURL(flow.State, oidc.Nonce(flow.Nonce), oauth2.S256ChallengeOption(flow.Verifier)), nil
}

// redeem swaps a code for the provider's tokens.
func redeem(ctx context.Context, log *slog.Logger, who string, client *oauth2.Config, flow Flow, code string) (*oauth2.Token, error) {
	token, err := client.Exchange(oidc.ClientContext(ctx, httpClient()), code, oauth2.VerifierOption(flow.Verifier))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.ErrorCode != "" {
		return nil, refuse("%s refused the sign-on (%.100s); start again", who, refusal.ErrorCode)
	} else if err != nil {
		return nil, unreachable(log, who, err)
	}
	return token, nil
}

// Finish implements [Browser].
func (o *OIDC) Finish(ctx context.Context, flow Flow, code string) (*Profile, error) {
	known, err := o.issuer.discover()
	if err != nil {
		return nil, err
	}
	token, err := redeem(ctx, o.issuer.log, o.settings.Name, o.client(known, flow), flow, code)
	if err != nil {
		return nil, err
	}
	raw, _ := token.Extra("id_token").(string)
	c, err := o.issuer.verify(ctx, raw, o.settings.ClientID)
	if err != nil {
		return nil, err
	}
	if c.text("nonce") != flow.Nonce {
		return nil, refuse("the token's claim nonce is of another sign-on; start again")
	}
	// An issuer may keep all but the subject out of the ID token.
	if lacks := c.find("email") == nil || o.settings.RolesClaim != "" && c.find(o.settings.RolesClaim) == nil; lacks && known.provider.UserInfoEndpoint() != "" {
		var more claims
		info, err := known.provider.UserInfo(oidc.ClientContext(ctx, httpClient()), oauth2.StaticTokenSource(token))
		if err == nil && info.Subject == c.text("sub") {
			err = info.Claims(&more)
		}
		if err != nil {
			return nil, unreachable(o.issuer.log, o.settings.Name, err)
		}
		for name, value := range more {
			if c[name] == nil && (name != "email_verified" || c["email"] == nil || c.text("email") == more.text("email")) {
				c[name] = value
			}
		}
	}
	return o.profile(c), nil
}

// Bearer checks a token that was sent to the API.
func (o *OIDC) Bearer(ctx context.Context, raw string) (*Profile, error) {
	c, err := o.issuer.verify(ctx, raw, o.settings.Audience)
	if err != nil {
		return nil, err
	}
	granted := strings.Fields(strings.Join(append(c.list("scope"), c.list("scp")...), " "))
	for _, scope := range o.settings.RequiredScopes {
		if !slices.Contains(granted, scope) {
			return nil, &index.Error{Code: index.InsufficientScope, Scope: scope, Message: "the token's claim scope lacks " + scope + "; ask " + o.settings.Name + " for it"}
		}
	}
	return o.profile(c), nil
}

func (o *OIDC) profile(c claims) *Profile {
	p := &Profile{
		Provider: o.settings.Name, Issuer: o.settings.Issuer, Subject: c.text("sub"), Name: c.text(cmp.Or(o.settings.NameClaim, "preferred_username")),
		Register: o.settings.Register, Roles: Roles{}, Spoken: c.time("iat"), Expires: c.time("exp"),
	}
	if now := time.Now(); p.Spoken.IsZero() || p.Spoken.After(now) {
		p.Spoken = now
	}
	if c.text("email_verified") == "true" {
		p.Email = c.text("email")
	}
	values := c.list(o.settings.RolesClaim)
	for _, mapping := range o.settings.Roles {
		if slices.Contains(values, mapping.Value) {
			p.Roles.add(mapping.Identity, mapping.Role)
		}
	}
	return p
}

package signon

import (
	"context"
	"encoding/json"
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
	if o.settings.Recheck > 0 && slices.Contains(known.Scopes, oidc.ScopeOfflineAccess) {
		scopes = append(scopes, oidc.ScopeOfflineAccess)
	}
	for _, scope := range o.settings.Scopes {
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return &oauth2.Config{
		ClientID: o.settings.ClientID, ClientSecret: string(o.settings.ClientSecret),
		Endpoint: known.provider.Endpoint(), RedirectURL: flow.Callback, Scopes: scopes,
	}
}

// Begin implements [Browser].
func (o *OIDC) Begin(_ context.Context, flow Flow) (string, error) {
	known, err := o.issuer.discover()
	if err != nil {
		return "", err
	}
	options := []oauth2.AuthCodeOption{oidc.Nonce(flow.Nonce), oauth2.S256ChallengeOption(flow.Verifier)}
	if o.settings.Prompt != "" {
		options = append(options, oauth2.SetAuthURLParam("prompt", o.settings.Prompt))
	}
	return o.client(known, flow).AuthCodeURL(flow.State, options...), nil
}

// redeem swaps a code for the provider's tokens.
func redeem(ctx context.Context, log *slog.Logger, who string, client *oauth2.Config, flow Flow, code string) (*oauth2.Token, error) {
	token, err := client.Exchange(oidc.ClientContext(ctx, httpClient()), code, oauth2.VerifierOption(flow.Verifier))
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	if refused && refusal.ErrorCode != "" {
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
	lacksNeeded := c.find("email") == nil || o.lacksRoles(c)
	if lacksNeeded || !o.verified(c) {
		if err := o.addUserInfo(ctx, known, token, c); err != nil && lacksNeeded {
			return nil, err
		}
	}
	p := o.profile(c)
	// Issuers leave out an empty list. All was asked here, so only one that is kept elsewhere is unknown.
	if p.Roles == nil && !o.rolesElsewhere(c) {
		p.Roles = Roles{}
	}
	if o.settings.Recheck > 0 {
		p.Refresh = token.RefreshToken
	}
	return p, nil
}

// addUserInfo fills in the claims that only the issuer's userinfo endpoint gives.
func (o *OIDC) addUserInfo(ctx context.Context, known *discovered, token *oauth2.Token, c claims) error {
	if known.provider.UserInfoEndpoint() == "" {
		return nil
	}
	var more claims
	info, err := known.provider.UserInfo(oidc.ClientContext(ctx, httpClient()), oauth2.StaticTokenSource(token))
	if err == nil && (info.Subject == c.text("sub") || info.Subject == o.subject(c)) {
		err = info.Claims(&more)
	}
	if err != nil {
		return unreachable(o.issuer.log, o.settings.Name, err)
	}
	otherAddress := c["email"] != nil && c.text("email") != more.text("email")
	for name, value := range more {
		speaksOfAddress := name == "email_verified" || name == entraVerified
		if c[name] == nil && name != o.settings.SubjectClaim && (!speaksOfAddress || !otherAddress) {
			c[name] = value
		}
	}
	return nil
}

// AskAddress fills in, if the issuer tells it, the address behind a bearer token that had no verified one.
func (o *OIDC) AskAddress(ctx context.Context, p *Profile, bearer string) {
	known, err := o.issuer.discover()
	if err != nil || p.Email != "" {
		return
	}
	subject, _ := json.Marshal(p.Subject) // a string always encodes
	c := claims{"sub": subject}
	if err := o.addUserInfo(ctx, known, &oauth2.Token{AccessToken: bearer}, c); err == nil && o.verified(c) {
		p.Email = c.text("email")
	}
}

// Recheck asks whether the issuer still knows a subject. A no has the code index.Unauthenticated.
func (o *OIDC) Recheck(ctx context.Context, subject, refresh string) (*Profile, error) {
	known, err := o.issuer.discover()
	if err != nil {
		return nil, err
	}
	source := o.client(known, Flow{}).TokenSource(oidc.ClientContext(ctx, httpClient()), &oauth2.Token{RefreshToken: refresh})
	token, err := source.Token()
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	if refused && slices.Contains([]string{"invalid_grant", "access_denied"}, refusal.ErrorCode) {
		return nil, refuse("%s no longer vouches for this user", o.settings.Name)
	}
	if err != nil {
		return nil, unreachable(o.issuer.log, o.settings.Name, err)
	}
	p := &Profile{Provider: o.settings.Name, Issuer: o.settings.Issuer, Subject: subject, Spoken: time.Now(), Refresh: token.RefreshToken}
	// The new tokens are the answer. An ID token among them may also bring the roles up to date.
	raw, _ := token.Extra("id_token").(string)
	if c, err := o.issuer.verify(ctx, raw, o.settings.ClientID); err == nil && o.subject(c) == subject {
		if o.lacksRoles(c) {
			_ = o.addUserInfo(ctx, known, token, c) // then the roles stay as they were
		}
		p.Roles = o.roles(c)
	}
	return p, nil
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
			message := "the token's claim scope lacks " + scope + "; ask " + o.settings.Name + " for it"
			return nil, &index.Error{Code: index.InsufficientScope, Scope: scope, Message: message}
		}
	}
	return o.profile(c), nil
}

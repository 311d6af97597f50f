package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/toolconfig"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/http/request"
)

// loginRoute is open to anyone, even with a stale token in the header.
func loginRoute(id, method, path, summary string) httpapi.Route {
	route := accountRoutes("Logging in", httpapi.Anyone)(id, method, path, summary)
	route.OwnCredentials = true
	return route
}

// WithHeader gives a route that reads its own credentials the Authorization header.
type WithHeader struct {
	Authorization string `header:"Authorization" hidden:"true"`
}

func (h WithHeader) credential() toolconfig.Credential {
	user, secret := request.Credential(&http.Request{Header: http.Header{"Authorization": {h.Authorization}}})
	return toolconfig.Credential{User: user, Secret: secret}
}

// Logins adds the routes by which one logs in, and those behind mailed links.
func Logins(
	router *httpapi.Router, loginService *logins.Service, passwordService *passwords.Service,
	userService *users.Service, authenticator *authn.Authenticator,
) {
	httpapi.Handle(router, loginRoute("login-methods", http.MethodGet, "/login", "The ways to log in"),
		func(context.Context, *account.Caller, *struct{}) (api.LoginMethods, error) {
			return loginService.Methods(), nil
		})
	type startInput struct {
		WithHeader
		Body api.NewLogin
	}
	httpapi.Handle(router, loginRoute("start-login", http.MethodPost, "/login",
		"Start a login by mail, by sign-on, or for a browser to approve"),
		func(ctx context.Context, caller *account.Caller, in *startInput) (_ api.Login, err error) {
			if secret := in.credential().Secret; in.Body.Link && secret != "" {
				caller, err = authenticator.Verify(ctx, secret, caller.Address)
				if err != nil {
					return api.Login{}, err
				}
			}
			return loginService.Start(ctx, caller, in.Body)
		})
	httpapi.Handle(router, loginRoute("confirm-login", http.MethodPost, "/login/confirm", "Confirm a login with its link's key and its code"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.LoginConfirmation]) (api.Done, error) {
			_, err := loginService.Confirm(ctx, caller, in.Body, factors.Proof{Code: in.Body.OTP})
			return acknowledge(err)
		})
	httpapi.Handle(router, loginRoute("poll-login", http.MethodPost, "/login/poll", "Get the token of a confirmed login, once"),
		func(ctx context.Context, _ *account.Caller, in *withBody[api.LoginPoll]) (api.LoginProgress, error) {
			token, err := loginService.PollLogin(ctx, in.Body.Secret)
			if token == nil {
				return api.LoginProgress{Pending: true}, err
			}
			return api.LoginProgress{User: token.User, Token: token.Token}, err
		})
	httpapi.Handle(router, loginRoute("password-login", http.MethodPost, "/login/password", "Log in with a password"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.PasswordLogin]) (api.Token, error) {
			return passwordService.PasswordLogin(ctx, caller, in.Body)
		})
	httpapi.Handle(router, loginRoute("ask-password-reset", http.MethodPost, "/login/reset", "Have a link mailed that sets a new password"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.Address]) (api.Done, error) {
			return acknowledge(passwordService.AskReset(ctx, caller, in.Body.Email))
		})
	httpapi.Handle(router, loginRoute("reset-password", http.MethodPost, "/login/reset/confirm", "Set a new password with that link's key"),
		func(ctx context.Context, _ *account.Caller, in *withBody[api.PasswordReset]) (api.Done, error) {
			return acknowledge(passwordService.Reset(ctx, in.Body.Key, in.Body.Password, factors.Proof{Code: in.Body.OTP}))
		})
	httpapi.Handle(router, loginRoute("confirm-address", http.MethodPost, "/account/email/confirm",
		"Confirm a new address with its link's key"),
		func(ctx context.Context, _ *account.Caller, in *withBody[api.AddressConfirmation]) (api.Done, error) {
			return acknowledge(userService.ConfirmEmail(ctx, in.Body.Key))
		})
}

// OwnAccount adds the routes of the caller's own account.
func OwnAccount(
	router *httpapi.Router, userService *users.Service, loginService *logins.Service,
	passwordService *passwords.Service, signOns *sso.Service,
) {
	route := accountRoutes("Account", httpapi.Authenticated)
	httpapi.Handle(router, route("whoami", http.MethodGet, "/whoami", "The caller, and the token in use"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Self, error) {
			return userService.WhoAmI(ctx, caller)
		})
	logout := route("logout", http.MethodPost, "/logout", "End the token in use")
	logout.Access = httpapi.Enrolling
	httpapi.Handle(router, logout,
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Done, error) {
			return acknowledge(loginService.Logout(ctx, caller))
		})
	httpapi.Handle(router, route("change-password", http.MethodPost, "/account/password",
		"Set or remove the caller's password, and end the other logins"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.PasswordChange]) (api.Done, error) {
			return acknowledge(passwordService.Change(ctx, caller, in.Body))
		})
	httpapi.Handle(router, route("change-address", http.MethodPost, "/account/email", "Have a link mailed to the caller's new address"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.Address]) (api.Done, error) {
			return acknowledge(userService.ChangeEmail(ctx, caller, in.Body.Email))
		})
	type unlinkInput struct {
		Provider string `path:"provider"`
	}
	httpapi.Handle(router, route("unlink-sign-on", http.MethodDelete, "/account/sign-ons/{provider}",
		"Remove a sign-on from the caller's account"),
		func(ctx context.Context, caller *account.Caller, in *unlinkInput) (api.Done, error) {
			return acknowledge(signOns.Unlink(ctx, caller, in.Provider))
		})
}

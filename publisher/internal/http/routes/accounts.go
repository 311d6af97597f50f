package routes

import (
	"context"
	"net/http"

	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/identities"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/http/httpapi"
)

// withBody is the input of a route that has nothing but a body.
type withBody[T any] struct{ Body T }

// InIdentity is the path parameter of routes under /identities/{identity}.
type InIdentity struct {
	Identity string `path:"identity"`
}

// OfUser is the path parameter of routes about one user.
type OfUser struct {
	User string `path:"user"`
}

func acknowledge(err error) (api.Done, error) { return api.Done{OK: true}, err }

// accountRoutes declares routes that have a tag and an access in common.
func accountRoutes(tag string, access httpapi.Access) func(id, method, path, summary string) httpapi.Route {
	return func(id, method, path, summary string) httpapi.Route {
		// The parts know which of their writes go on in read-only mode.
		return httpapi.Route{
			ID: id, Method: method, Path: path, Summary: summary, Tag: tag, Access: access, EvenReadOnly: true, MaxBody: 64 << 10,
		}
	}
}

// Identities adds the routes of identities, members and invitations.
func Identities(router *httpapi.Router, s *identities.Service) {
	route := accountRoutes("Identities", httpapi.Authenticated)
	httpapi.Handle(router, route("create-identity", http.MethodPost, "/identities", "Create an identity, with the caller as its admin"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.Identity]) (api.Identity, error) {
			return api.Identity{Name: in.Body.Name, Role: string(account.Admin)}, s.Create(ctx, caller, in.Body.Name)
		})
	type listInput struct {
		All bool `query:"all" doc:"Every identity, for instance admins."`
		account.Page
	}
	httpapi.Handle(router, route("list-identities", http.MethodGet, "/identities", "The caller's identities"),
		func(ctx context.Context, caller *account.Caller, in *listInput) (api.Identities, error) {
			return s.List(ctx, caller, in.All, in.Page)
		})
	httpapi.Handle(router, route("list-members", http.MethodGet, "/identities/{identity}/members", "An identity's members"),
		func(ctx context.Context, caller *account.Caller, in *InIdentity) (api.Members, error) {
			return s.ListMembers(ctx, caller, in.Identity)
		})
	type setInput struct {
		InIdentity
		OfUser
		Body api.Membership
	}
	httpapi.Handle(router, route("set-member", http.MethodPut, "/identities/{identity}/members/{user}",
		"Invite a user or a mail address, or change a role"),
		func(ctx context.Context, caller *account.Caller, in *setInput) (api.MemberChange, error) {
			return s.SetMember(ctx, caller, in.Identity, in.User, account.Role(in.Body.Role))
		})
	type removeInput struct {
		InIdentity
		OfUser
	}
	httpapi.Handle(router, route("remove-member", http.MethodDelete, "/identities/{identity}/members/{user}",
		"Remove a member, withdraw an invitation, or leave"),
		func(ctx context.Context, caller *account.Caller, in *removeInput) (api.MemberChange, error) {
			return s.SetMember(ctx, caller, in.Identity, in.User, "")
		})
	type editInput struct {
		InIdentity
		Body api.IdentityEdit
	}
	httpapi.Handle(router, route("edit-identity", http.MethodPatch, "/identities/{identity}",
		"Require a second factor of the members, or no longer"),
		func(ctx context.Context, caller *account.Caller, in *editInput) (api.Done, error) {
			return acknowledge(s.Edit(ctx, caller, in.Identity, in.Body))
		})
	addInvitations(router, s)
}

func addInvitations(router *httpapi.Router, s *identities.Service) {
	route := accountRoutes("Identities", httpapi.Authenticated)
	httpapi.Handle(router, route("list-invitations", http.MethodGet, "/invitations", "The roles that are offered to the caller"),
		func(ctx context.Context, caller *account.Caller, _ *struct{}) (api.Invitations, error) {
			return s.Invitations(ctx, caller)
		})
	httpapi.Handle(router, route("accept-invitation", http.MethodPost, "/invitations/{identity}/accept", "Join an identity"),
		func(ctx context.Context, caller *account.Caller, in *InIdentity) (api.Identity, error) {
			return s.AnswerInvitation(ctx, caller, in.Identity, true)
		})
	httpapi.Handle(router, route("decline-invitation", http.MethodPost, "/invitations/{identity}/decline", "Turn an invitation down"),
		func(ctx context.Context, caller *account.Caller, in *InIdentity) (api.Identity, error) {
			return s.AnswerInvitation(ctx, caller, in.Identity, false)
		})
}

// Tokens adds the routes of tokens.
func Tokens(router *httpapi.Router, s *tokens.Service) {
	route := accountRoutes("Tokens", httpapi.Authenticated)
	httpapi.Handle(router, route("create-token", http.MethodPost, "/tokens", "Make an access token"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.NewToken]) (api.Token, error) {
			return s.Create(ctx, caller, in.Body)
		})
	httpapi.Handle(router, route("list-tokens", http.MethodGet, "/tokens", "List tokens, newest first"),
		func(ctx context.Context, caller *account.Caller, in *tokens.TokenFilter) (api.Tokens, error) {
			return s.List(ctx, caller, *in)
		})
	type revokeInput struct {
		ID string `path:"id"`
	}
	httpapi.Handle(router, route("revoke-token", http.MethodDelete, "/tokens/{id}", "Revoke a token"),
		func(ctx context.Context, caller *account.Caller, in *revokeInput) (api.Count, error) {
			return s.Revoke(ctx, caller, in.ID)
		})
	httpapi.Handle(router, route("revoke-tokens", http.MethodPost, "/tokens/revoke",
		"Revoke all of a user's tokens but the one in use, or all of an index's"),
		func(ctx context.Context, caller *account.Caller, in *withBody[api.Revocation]) (api.Count, error) {
			return s.RevokeAll(ctx, caller, in.Body)
		})
}

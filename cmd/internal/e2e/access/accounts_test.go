package access

import (
	"github.com/granary/granary/cmd/internal/e2e"
)

func newUser(c *cell) {
	c.values["user"] = c.fill("user{n}")
	c.as("root", "POST", "/admin/users", `{"name":"{user}","email":"{user}@example.com"}`)
}

func newMember(c *cell) {
	newUser(c)
	c.as("owner", "PUT", "/identities/acme/members/{user}", `{"role":"reader"}`)
}

// spareToken has the request made with a token that may end.
func spareToken(c *cell) {
	kept := c.tokens[c.caller]
	c.renew(c.caller)
	c.token, c.tokens[c.caller], c.after = c.tokens[c.caller], kept, func() {}
}

const trustedPublisher = `{"issuer":"ci","claims":{"repository":"acme/r{n}"}}`

func init() {
	rows = append(rows, []row{
		// What these take in place of a token is tested in ../accounts.
		{id: "login-methods", want: everyone},
		{id: "start-login", want: everyone, body: `{"email":"new{n}@example.com"}`, evenReadOnly: true},
		{id: "confirm-login", want: but(everyone, 404), body: `{"key":"unknown","code":"unknown"}`},
		{id: "poll-login", want: but(everyone, 404), body: `{"secret":"unknown"}`},
		{id: "password-login", want: but(everyone, 401), body: `{"user":"","password":""}`},
		{id: "ask-password-reset", want: everyone, body: `{"email":"new{n}@example.com"}`},
		{id: "reset-password", want: but(everyone, 404), body: `{"key":"unknown","password":"long enough to pass"}`},
		{id: "confirm-address", want: but(everyone, 404), body: `{"key":"unknown"}`},
		{id: "exchange-token", want: but(everyone, 401), body: `{"token":"unknown"}`},

		{id: "whoami", want: anyToken},
		{id: "logout", want: anyToken, prepare: spareToken, evenReadOnly: true},
		{id: "change-password", want: anyLogin, body: `{"current":"` + e2e.Password + `","password":"` + e2e.Password + `"}`},
		{id: "change-address", want: anyLogin, body: `{"email":"new{n}@example.com"}`},
		{id: "unlink-sign-on", want: but(anyLogin, 404), prepare: func(c *cell) { c.values["provider"] = "github" }},

		{id: "create-identity", want: anyLogin, body: `{"name":"identity{n}"}`, prepare: func(c *cell) {
			c.after = func() { // so that the callers' roles stay as they were
				member := c.fill(c.URL + "/api/v1/identities/identity{n}/members/admin")
				if reply, _ := e2e.Send("PUT", member, c.tokens["root"], `{"role":"admin"}`); reply.Status == 200 {
					c.as("root", "DELETE", "/identities/identity{n}/members/"+c.caller, "")
				}
			}
		}},
		{id: "list-identities", want: anyToken},
		{id: "list-identities", want: "401 403 403 403 403 403 403 403 401 200", query: "all=true"},
		{id: "list-members", want: members},
		{id: "set-member", want: admins, body: `{"role":"admin"}`, prepare: newUser},
		{id: "remove-member", want: admins, prepare: newMember},

		{id: "edit-identity", want: admins, body: `{"requireSecondFactor":false}`},
		{id: "list-invitations", want: anyLogin},
		{id: "accept-invitation", want: but(anyLogin, 404)},
		{id: "decline-invitation", want: but(anyLogin, 404)},

		// A second factor would change how the callers log in. These are tested further in ../accounts.
		{id: "list-factors", want: anyLogin},
		{id: "unlock-factors", want: anyLogin, body: `{"otp":"000000"}`, evenReadOnly: true},
		{id: "begin-app", want: anyLogin, evenReadOnly: true},
		{id: "add-app", want: but(anyLogin, 400), body: `{"otp":"wrong"}`},
		{id: "renew-recovery-codes", want: but(anyLogin, 409)},
		{id: "remove-factor", want: but(anyLogin, 404), prepare: func(c *cell) { c.values["id"] = "unknown" }},
		{id: "reset-second-factor", want: but(instanceAdmin, 404), prepare: newUser},
		{id: "unlink-user", want: but(instanceAdmin, 404), prepare: newUser},

		{id: "create-token", want: anyLogin, body: `{"scope":"publish"}`},
		{id: "create-token", want: "401 403 403 200 200 403 403 403 401 403", body: `{"scope":"publish","identity":"acme"}`},
		{id: "create-token", want: "401 403 403 403 403 403 403 403 401 200", body: `{"scope":"publish","user":"admin"}`},
		{id: "list-tokens", want: anyLogin},
		{id: "list-tokens", want: "401 403 403 403 200 403 403 403 401 200", query: "user=owner"},
		{id: "revoke-token", want: "401 404 404 200 404 403 403 403 401 200", evenReadOnly: true,
			prepare: func(c *cell) { c.keep(c.as("publisher", "POST", "/tokens", `{"scope":"read"}`)) }},
		{id: "revoke-tokens", want: "401 403 403 403 403 403 403 403 401 200", body: `{"user":"{user}"}`, prepare: newUser, evenReadOnly: true},
		{id: "tool-config", want: anyLogin, body: `{"tool":"npm"}`},
		{id: "list-trusted-publishers", want: members},
		{id: "add-trusted-publisher", want: identityAdmin, body: trustedPublisher},
		{id: "remove-trusted-publisher", want: admins, evenReadOnly: true,
			prepare: func(c *cell) { c.keep(c.as("owner", "POST", "/identities/acme/trusted-publishers", trustedPublisher)) }},

		{id: "status", want: public},
		{id: "create-user", want: instanceAdmin, body: `{"name":"user{n}","email":"user{n}@example.com"}`},
		{id: "list-users", want: instanceAdmin},
		{id: "get-user", want: instanceAdmin, prepare: newUser},
		{id: "edit-user", want: instanceAdmin, body: `{"admin":true}`, prepare: newUser},
		{id: "delete-user", want: instanceAdmin, prepare: newUser},
		{id: "end-logins", want: instanceAdmin, evenReadOnly: true, prepare: func(c *cell) {
			c.after = func() {
				if c.caller == "root" {
					for _, caller := range []string{"root", "stranger", "reader", "publisher", "owner"} {
						c.renew(caller)
					}
					c.as("root", "PUT", "/admin/read-only", `{"on":false}`)
					c.as("root", "PATCH", "/admin/users/suspended", `{"state":"active"}`)
					c.tokens["suspended"] = c.logIn("suspended")
					c.as("root", "PATCH", "/admin/users/suspended", `{"state":"suspended"}`)
				}
			}
		}},
		{id: "sync-teams", want: but(instanceAdmin, 409)}, // there is no GitHub here
		{id: "set-read-only", want: instanceAdmin, body: `{"on":false}`, evenReadOnly: true},
		{id: "list-audit", want: instanceAdmin},
		{id: "export-audit", want: instanceAdmin},
		{id: "prune-audit", want: instanceAdmin, body: `{"olderThan":86400}`},
	}...)
}

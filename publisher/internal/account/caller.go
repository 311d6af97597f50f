package account

import (
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
)

// Role is what a member may do for an identity. Each includes those before it.
type Role string

// The roles of a member.
const (
	Reader    Role = "reader"
	Publisher Role = "publisher"
	Admin     Role = "admin"
)

var roles = []Role{Reader, Publisher, Admin}

func (r Role) atLeast(other Role) bool { return slices.Index(roles, r) >= slices.Index(roles, other) }

// Scope is what a token may do.
type Scope string

// The scopes of tokens. Each includes Read, and Login includes all.
const (
	Read    Scope = "read"
	Publish Scope = "publish"
	Ask     Scope = "ask"
	Login   Scope = "login" // a person's full rights; no access token has it
)

// Grant is what a credential allows, within its user's present rights.
type Grant struct {
	ID       string
	Scope    Scope
	Indexes  []string // empty for any
	Identity string   // empty for any
	Packages []string // patterns for index.Match; empty for any
	Expires  time.Time
}

// Caller is who makes a request, as the database says at this moment. The zero
// value is anonymous.
type Caller struct {
	User   string
	UserID int64
	// InstanceAdmin is never true with an access token.
	InstanceAdmin bool
	Roles         map[string]Role // by identity
	Grant         Grant
	Origin        *index.Origin // the CI run, with a token from trusted publishing
	Address       string        // the client's IP address

	ofAdmin bool // the user is an instance admin, whatever the credential
}

// Anonymous reports whether no credential was given.
func (c *Caller) Anonymous() bool { return c.User == "" }

// Require refuses a caller whose credential lacks a scope.
func (c *Caller) Require(scope Scope) error {
	switch {
	case c.Anonymous():
		return index.Errorf(index.Unauthenticated, "this needs a token; run `granary login`, or set GRANARY_TOKEN")
	case scope == Read || c.Grant.Scope == scope || c.Grant.Scope == Login:
		return nil
	case scope == Login:
		return &index.Error{Code: index.InsufficientScope, Scope: string(scope), Message: "an access token cannot do this; use a login token, from `granary login`"}
	default:
		return &index.Error{Code: index.InsufficientScope, Scope: string(scope), Message: "this token has the scope " + string(c.Grant.Scope) + "; make one with --scope " + string(scope)}
	}
}

// ErrNoRoute is the one answer for a route that is missing and one that is for admins.
var ErrNoRoute = index.Errorf(index.NotFound, "there is no such route; /api/docs lists them")

// RequireAdmin refuses all but instance admins, as if there were nothing to refuse.
func (c *Caller) RequireAdmin() error {
	if !c.InstanceAdmin {
		return ErrNoRoute
	}
	return nil
}

// Is reports whether the caller acts for an identity with at least a role.
func (c *Caller) Is(role Role, identity string) bool {
	return c.Roles[identity].atLeast(role) && (c.Grant.Identity == "" || c.Grant.Identity == identity)
}

// Identities returns, sorted, those for which [Caller.Is] holds.
func (c *Caller) Identities(role Role) []string {
	var names []string
	for identity := range c.Roles {
		if c.Is(role, identity) {
			names = append(names, identity)
		}
	}
	slices.Sort(names)
	return names
}

// CoversIndex reports whether the credential is for an index. One for INDEX is also
// for each INDEX.IDENTITY.private.
func (c *Caller) CoversIndex(name string) bool {
	base, _, _ := strings.Cut(name, ".")
	return len(c.Grant.Indexes) == 0 || slices.Contains(c.Grant.Indexes, name) || slices.Contains(c.Grant.Indexes, base)
}

// CoversPackage reports whether the credential is for a package.
func (c *Caller) CoversPackage(rules index.Rules, name string) bool {
	return len(c.Grant.Packages) == 0 || index.MatchAny(c.Grant.Packages, rules, name)
}

// Package account is the types that all of the service shares about people: who makes a request, and with what rights.
// It stores nothing. The packages beside it each do one job; a method of theirs that takes a [Caller] checks that
// caller's rights, and read-only mode, itself.
package account

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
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

// Rank orders the roles, from 0 for [Reader]. It is -1 for what is no role.
func (r Role) Rank() int { return slices.Index(roles, r) }

// AtLeast reports whether the role includes another.
func (r Role) AtLeast(other Role) bool { return r.Rank() >= other.Rank() }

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
	Roles         map[string]Role // by identity: those that were accepted, or granted by the instance
	Invited       map[string]Role // those that are only offered
	Grant         Grant
	Origin        *index.Origin // the CI run, with a token from trusted publishing
	Address       string        // the client's IP address
	// Protected tells that the user has a second factor, or that someone else vouched for the login.
	Protected bool

	// OfAdmin tells that the user is an instance admin, whatever the credential. It gives no right.
	OfAdmin   bool
	ShutOutOf []string  // identities that require a second factor, which this login lacks
	VouchedBy string    // who checked the login, if granary did not
	Proved    time.Time // when the login last showed a second factor

	// enrolling is the user of a login that counts as anonymous until it has set up a second factor.
	enrolling *Caller
}

// UntilEnrolled returns what stands for the caller until the user has set up a second factor.
func (c *Caller) UntilEnrolled() *Caller {
	return &Caller{Address: c.Address, Grant: Grant{Expires: c.Grant.Expires}, enrolling: c}
}

// MustEnrol reports whether the caller has logged in, and may do nothing but set up a second factor.
func (c *Caller) MustEnrol() bool { return c.enrolling != nil }

// Person is the caller, even one who [Caller.MustEnrol].
func (c *Caller) Person() *Caller { return cmp.Or(c.enrolling, c) }

var errMustEnrol = index.Errorf(index.Forbidden, "this registry requires a second factor; set one up with `granary second-factor add`")

// Withheld returns the identities that shut this login out for want of a second factor.
func (c *Caller) Withheld() []string {
	identities := slices.Compact(slices.Sorted(slices.Values(c.ShutOutOf)))
	return slices.DeleteFunc(identities, func(identity string) bool { return c.Roles[identity] == "" })
}

// CheckProtected says why an identity shuts this login out, if it does.
func (c *Caller) CheckProtected(identity string) error {
	if !slices.Contains(c.ShutOutOf, identity) {
		return nil
	}
	return index.Errorf(index.Forbidden, "the identity %s requires a second factor; set one up with `granary second-factor add`", identity)
}

// Anonymous reports whether no credential was given.
func (c *Caller) Anonymous() bool { return c.User == "" }

// Require refuses a caller whose credential lacks a scope.
func (c *Caller) Require(scope Scope) error {
	switch {
	case c.MustEnrol():
		return errMustEnrol
	case c.Anonymous():
		return index.Errorf(index.Unauthenticated, "this needs a token; run `granary login`, or set GRANARY_TOKEN")
	case scope == Read || c.Grant.Scope == scope || c.Grant.Scope == Login:
		return nil
	case scope == Login:
		return errNeedsScope(scope, "an access token cannot do this; use a login token, from `granary login`")
	default:
		return errNeedsScope(scope, "this token has the scope "+string(c.Grant.Scope)+"; make one with --scope "+string(scope))
	}
}

func errNeedsScope(scope Scope, message string) error {
	return &index.Error{Code: index.InsufficientScope, Scope: string(scope), Message: message}
}

// ErrNoRoute is the one answer for a route that is missing and one that is for admins.
var ErrNoRoute = index.Errorf(index.NotFound, "there is no such route; /api/docs lists them")

// RequireAdmin refuses all but instance admins, as if there were nothing to refuse.
func (c *Caller) RequireAdmin() error {
	if c.MustEnrol() {
		return errMustEnrol
	}
	if !c.InstanceAdmin {
		return ErrNoRoute
	}
	return nil
}

// RoleIn returns the higher of the role that the caller has and the one that is offered. It is no check of a right.
func (c *Caller) RoleIn(identity string) Role {
	if c.Invited[identity].AtLeast(c.Roles[identity]) {
		return c.Invited[identity]
	}
	return c.Roles[identity]
}

func (c *Caller) coversIdentity(identity string) bool {
	return c.Grant.Identity == "" || c.Grant.Identity == identity
}

// Is reports whether the caller acts with at least a role for an identity that the request
// names. An invitation counts.
func (c *Caller) Is(role Role, identity string) bool {
	return c.RoleIn(identity).AtLeast(role) && c.coversIdentity(identity) && !slices.Contains(c.ShutOutOf, identity)
}

// Joined reports whether an identity may stand in where a request names none: the caller has
// accepted the role, or has a token for that identity alone. It is no check of a right.
func (c *Caller) Joined(role Role, identity string) bool {
	if c.Grant.Identity != "" {
		return c.Grant.Identity == identity && c.RoleIn(identity).AtLeast(role)
	}
	return c.Roles[identity].AtLeast(role)
}

// WithoutInvitations returns the caller for a request that names no identity, such as a search.
func (c *Caller) WithoutInvitations() *Caller {
	if len(c.Invited) == 0 || c.Grant.Identity != "" {
		return c
	}
	unnamed := *c
	unnamed.Invited = nil
	return &unnamed
}

// Places returns, by name, the identities that the caller is in or is invited to.
func (c *Caller) Places() []api.Identity {
	places := []api.Identity{}
	for _, name := range c.allIdentities() {
		if role := c.RoleIn(name); c.coversIdentity(name) {
			place := api.Identity{Name: name, Role: string(role), Invited: role != c.Roles[name], Withheld: slices.Contains(c.ShutOutOf, name)}
			places = append(places, place)
		}
	}
	return places
}

func (c *Caller) allIdentities() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(c.Roles)), maps.Keys(c.Invited))
	slices.Sort(names)
	return slices.Compact(names)
}

// Identities returns, sorted, those for which [Caller.Joined] holds.
func (c *Caller) Identities(role Role) []string {
	return slices.DeleteFunc(c.allIdentities(), func(identity string) bool { return !c.Joined(role, identity) })
}

// CoversIndex reports whether the credential is for an index. One for INDEX is also
// for each INDEX.IDENTITY.private.
func (c *Caller) CoversIndex(name string) bool {
	base := index.ParseName(name).Base
	return len(c.Grant.Indexes) == 0 || slices.Contains(c.Grant.Indexes, name) || slices.Contains(c.Grant.Indexes, base)
}

// CoversPackage reports whether the credential is for a package.
func (c *Caller) CoversPackage(rules index.Rules, name string) bool {
	return len(c.Grant.Packages) == 0 || index.MatchAny(c.Grant.Packages, rules, name)
}

package api

import "time"

// Done answers a change that has nothing else to report.
type Done struct {
	OK bool `json:"ok"`
}

// User is an account, as its holder and instance admins see it.
type User struct {
	Name     string    `json:"name"`
	Email    string    `json:"email,omitempty"`
	Admin    bool      `json:"admin"`
	State    string    `json:"state" enum:"active,suspended,deleted"`
	Password bool      `json:"password" doc:"Whether one is set."`
	Created  time.Time `json:"created"`

	SecondFactor bool   `json:"secondFactor,omitempty" doc:"Whether one is set up."`
	PendingEmail string `json:"pendingEmail,omitempty" doc:"A new address that is not confirmed yet. Left out of lists, as is signOns."`
	// SignOns is a pointer so that users can be compared.
	SignOns *[]string `json:"signOns,omitempty" nullable:"true"`
}

// Users is a page of users.
type Users struct {
	Users []User `json:"users"`
	Next  string `json:"next,omitempty" doc:"Pass it as after for the next page."`
}

// NewUser is an account that an instance admin makes.
type NewUser struct {
	Name     string `json:"name"`
	Email    string `json:"email"`
	Admin    bool   `json:"admin,omitempty"`
	Password string `json:"password,omitempty"`
}

// UserEdit changes what it names.
type UserEdit struct {
	Email    string `json:"email,omitempty" doc:"It takes effect once confirmed by mail."`
	Admin    *bool  `json:"admin,omitempty"`
	State    string `json:"state,omitempty" enum:"active,suspended"`
	Password string `json:"password,omitempty"`
}

// Identity is a publishing name.
type Identity struct {
	Name     string `json:"name"`
	Role     string `json:"role,omitempty" readOnly:"true" doc:"The caller's."`
	Invited  bool   `json:"invited,omitempty" readOnly:"true" doc:"The caller has not accepted that role yet."`
	Withheld bool   `json:"withheld,omitempty" readOnly:"true" doc:"The identity requires a second factor, which this login lacks."`
}

// IdentityEdit changes what it names.
type IdentityEdit struct {
	SecondFactor *bool `json:"requireSecondFactor,omitempty"`
}

// Identities is a page of identities.
type Identities struct {
	Identities []Identity `json:"identities"`
	Next       string     `json:"next,omitempty" doc:"Pass it as after for the next page."`
}

// Member is a user's place in an identity.
type Member struct {
	User      string    `json:"user"`
	Role      string    `json:"role" enum:"reader,publisher,admin"`
	Source    string    `json:"source,omitempty" doc:"The sign-on provider that keeps it in step."`
	GrantedBy string    `json:"grantedBy"`
	Granted   time.Time `json:"granted"`

	Invited      bool `json:"invited,omitempty" doc:"The role is not accepted yet."`
	Suspended    bool `json:"suspended,omitempty" doc:"The user can do nothing until an instance admin reinstates them."`
	SecondFactor bool `json:"secondFactor,omitempty" doc:"The member has one. Only the identity's admins are told."`
}

// Members is an identity's members.
type Members struct {
	Members      []Member     `json:"members"`
	Addresses    []Invitation `json:"invitedAddresses,omitempty" doc:"Only for the identity's admins."`
	SecondFactor bool         `json:"requireSecondFactor,omitempty"`
}

// MemberChange reports a role that was set, offered or taken away.
type MemberChange struct {
	OK      bool   `json:"ok"`
	User    string `json:"user,omitempty" doc:"Absent for an address."`
	Invited bool   `json:"invited,omitempty" doc:"The role waits to be accepted."`
	Warning string `json:"warning,omitempty"`
}

// Invitation is a role that waits to be accepted.
type Invitation struct {
	Identity  string    `json:"identity"`
	Role      string    `json:"role" enum:"reader,publisher,admin"`
	Email     string    `json:"email,omitempty" doc:"If it went to an address, and not to a user name."`
	InvitedBy string    `json:"invitedBy"`
	Invited   time.Time `json:"invited"`
}

// Invitations is those of one user.
type Invitations struct {
	Invitations []Invitation `json:"invitations"`
}

// Membership is the role that a member is to have.
type Membership struct {
	Role string `json:"role" enum:"reader,publisher,admin"`
}

// NewToken asks for an access token.
type NewToken struct {
	Scope     string    `json:"scope" enum:"read,publish,ask"`
	Indexes   []string  `json:"indexes,omitempty" doc:"By default main; * is all."`
	Identity  string    `json:"identity,omitempty"`
	Packages  []string  `json:"packages,omitempty" doc:"Patterns such as acme/* or FORMAT:acme-*."`
	TTL       int64     `json:"ttl,omitempty" doc:"Seconds, from 60 to a year; by default an hour. They count from notBefore."`
	NotBefore time.Time `json:"notBefore,omitzero" required:"false"`
	Label     string    `json:"label,omitempty"`
	User      string    `json:"user,omitempty" doc:"For instance admins: whose token it is."`
}

// Token describes a login or access token.
type Token struct {
	ID        string    `json:"id"`
	Token     string    `json:"token,omitempty" doc:"The secret, shown only when it is made."`
	Prefix    string    `json:"prefix" doc:"How the secret starts."`
	User      string    `json:"user"`
	Scope     string    `json:"scope" enum:"read,publish,ask,login"`
	Indexes   []string  `json:"indexes,omitempty" doc:"Absent for all."`
	Identity  string    `json:"identity,omitempty"`
	Packages  []string  `json:"packages,omitempty"`
	Label     string    `json:"label,omitempty"`
	Issuer    string    `json:"issuer" doc:"The user who made it."`
	Address   string    `json:"address,omitempty" doc:"Of the client that asked for it."`
	Created   time.Time `json:"created"`
	NotBefore time.Time `json:"notBefore,omitzero" required:"false"`
	Expires   time.Time `json:"expires"`
	LastUsed  time.Time `json:"lastUsed,omitzero" required:"false" doc:"To the minute."`
	Revoked   time.Time `json:"revoked,omitzero" required:"false"`
	Suspended bool      `json:"suspended,omitempty" doc:"Its user is, so it does not work for now."`
}

// Tokens is a page of tokens, newest first.
type Tokens struct {
	Tokens []Token `json:"tokens"`
	Next   string  `json:"next,omitempty" doc:"Pass it as after for the next page."`
}

// Revocation names the tokens to end: a user's, an index's, or those that are both.
type Revocation struct {
	User  string `json:"user,omitempty"`
	Index string `json:"index,omitempty"`
}

// Count is how many things a call changed.
type Count struct {
	Count int64 `json:"count"`
}

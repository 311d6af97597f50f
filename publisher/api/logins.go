package api

import "time"

// LoginMethods is the ways into a registry.
type LoginMethods struct {
	Registration   string          `json:"registration" enum:"open,domains,closed"`
	Passwords      bool            `json:"passwords"`
	Providers      []string        `json:"providers" doc:"For sign-on."`
	TrustedIssuers []TrustedIssuer `json:"trustedIssuers" doc:"For trusted publishing."`
}

// NewLogin starts a login, by mail or by sign-on.
type NewLogin struct {
	Email    string `json:"email,omitempty"`
	Provider string `json:"provider,omitempty"`
	Name     string `json:"name,omitempty" doc:"The user name to suggest, should the account be new."`
	Link     bool   `json:"link,omitempty" doc:"Add the provider's sign-on to the account of the login token sent."`
	Browser  bool   `json:"browser,omitempty" doc:"In place of all that: have a browser that is logged in approve it."`
}

// Login is a login in progress.
type Login struct {
	Secret   string    `json:"secret" doc:"To poll with."`
	Code     string    `json:"code" doc:"To show to the person, who types it on the link's page."`
	URL      string    `json:"url,omitempty" doc:"With a provider or a browser: the link to open."`
	Interval int       `json:"interval" doc:"Seconds between polls."`
	Expires  time.Time `json:"expires"`
}

// LoginConfirmation is what the page behind a login's link sends.
type LoginConfirmation struct {
	Key  string `json:"key" doc:"From the link."`
	Code string `json:"code"`
	Name string `json:"name,omitempty" doc:"The user name, if the account is new."`
	OTP  string `json:"otp,omitempty" doc:"A one-time code or a recovery code, if the account has a second factor."`
}

// LoginPoll asks after a login.
type LoginPoll struct {
	Secret string `json:"secret"`
}

// LoginProgress holds the login token, once.
type LoginProgress struct {
	Pending bool   `json:"pending"`
	User    string `json:"user,omitempty"`
	Token   string `json:"token,omitempty"`
}

// PasswordLogin logs in with a password.
type PasswordLogin struct {
	User     string `json:"user" doc:"A user name or a mail address."`
	Password string `json:"password"`
	OTP      string `json:"otp,omitempty" doc:"A one-time code or a recovery code, if the account has a second factor."`
}

// PasswordChange sets or removes one's own password.
type PasswordChange struct {
	Current  string `json:"current,omitempty" doc:"Needed if one is set."`
	Password string `json:"password,omitempty"`
	Remove   bool   `json:"remove,omitempty"`
}

// PasswordReset spends the link of a reset mail.
type PasswordReset struct {
	Key      string `json:"key" doc:"From the link."`
	Password string `json:"password"`
	OTP      string `json:"otp,omitempty" doc:"A one-time code or a recovery code, if the account has a second factor."`
}

// Address is a mail address.
type Address struct {
	Email string `json:"email"`
}

// AddressConfirmation spends the link that was sent to a new address.
type AddressConfirmation struct {
	Key string `json:"key" doc:"From the link."`
}

// Self is the caller, and the token in use.
type Self struct {
	User       string     `json:"user"`
	Admin      bool       `json:"admin"`
	Identities []Identity `json:"identities"`
	Email      string     `json:"email,omitempty" doc:"Only with a login token, as are password and signOns."`
	Password   bool       `json:"password,omitempty"`
	SignOns    []string   `json:"signOns,omitempty"`
	TokenID    string     `json:"tokenId,omitempty"`
	Scope      string     `json:"scope" enum:"read,publish,ask,login"`
	Indexes    []string   `json:"indexes,omitempty"`
	Packages   []string   `json:"packages,omitempty"`
	Expires    time.Time  `json:"expires"`

	SecondFactor bool   `json:"secondFactor,omitempty" doc:"Only with a login token, as is pendingEmail."`
	PendingEmail string `json:"pendingEmail,omitempty" doc:"A new address that is not confirmed yet."`
}

package account

import (
	"net/url"
)

// The web pages that links and mails lead to.
const (
	ConfirmPage     = "/ui/login/confirm"
	ResetPage       = "/ui/login/reset"
	AddressPage     = "/ui/login/address"
	SignOnPage      = "/ui/login/sso/"            // and the provider's name
	ApprovePage     = "/ui/login/approve"         // where a browser hands a login over
	DemoPage        = "/ui/login/demo"            // where it is handed one
	InvitationsPage = "/ui/account/identities"    // where a user accepts or declines
	FactorsPage     = "/ui/account/second-factor" // where a user sets one up
)

// Site is the service's public URL.
type Site string

// URL returns that of a path.
func (s Site) URL(path string) string { return string(s) + path }

// Link keeps its key in the query, which is never logged.
func (s Site) Link(page, key string) string { return s.URL(page) + "?key=" + key }

// Name is what a mail calls the registry.
func (s Site) Name() string {
	if u, err := url.Parse(string(s)); err == nil {
		return u.Host
	}
	return string(s)
}

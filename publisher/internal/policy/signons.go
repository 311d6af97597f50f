package policy

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

// OIDC is an issuer whose people sign on, or whose tokens the API takes.
type OIDC struct {
	Name   string `toml:"name"`
	Issuer string `toml:"issuer"`
	// Register gives an account to everyone it vouches for, whatever accounts.registration says.
	Register bool `toml:"register"`
	// TrustEmail takes its addresses as verified, whatever it says of them.
	TrustEmail bool `toml:"trust_email"`
	// Recheck is how long its word for a user holds; 0 for ever.
	Recheck text.Duration `toml:"recheck"`

	ClientID     string   `toml:"client_id"` // for sign-on in a browser
	ClientSecret Secret   `toml:"client_secret"`
	Scopes       []string `toml:"scopes"`
	Prompt       string   `toml:"prompt"`

	Audience       string   `toml:"audience"` // for bearer tokens
	RequiredScopes []string `toml:"required_scopes"`

	SubjectClaim string      `toml:"subject_claim"`
	NameClaim    string      `toml:"name_claim"`
	RolesClaim   string      `toml:"roles_claim"`
	Roles        []ClaimRole `toml:"role"`
}

// ClaimRole makes members of those whose roles claim holds a value.
type ClaimRole struct {
	Value    string `toml:"value"`
	Identity string `toml:"identity"`
	Role     string `toml:"role"`
}

// GitHubProvider is the name of sign-on with GitHub.
const GitHubProvider = "github"

// GitHubLogin is signing in with GitHub. It is off without a client id.
type GitHubLogin struct {
	URL          string        `toml:"url"`
	ClientID     string        `toml:"client_id"`
	ClientSecret Secret        `toml:"client_secret"`
	Register     bool          `toml:"register"`
	Token        Secret        `toml:"token"` // reads the teams
	SyncEvery    text.Duration `toml:"sync_every"`
	Recheck      text.Duration `toml:"recheck"`
	Teams        []TeamRole    `toml:"team"`
}

// TeamRole makes members of a team's people.
type TeamRole struct {
	Team     string `toml:"team"` // ORGANISATION/SLUG
	Identity string `toml:"identity"`
	Role     string `toml:"role"`
}

// TrustedIssuer is a CI service whose tokens may be swapped for publish tokens.
type TrustedIssuer struct {
	Name   string `toml:"name"`
	Issuer string `toml:"issuer"`
	Kind   string `toml:"kind"` // "github", "gitlab" or "other"
	// These name the claims of the kind "other".
	RepositoryClaim string `toml:"repository_claim"`
	OwnerClaim      string `toml:"owner_claim"`
	CommitClaim     string `toml:"commit_claim"`
}

// Rechecks yields each provider whose word for a user holds only for a time, and that time.
func (a *Accounts) Rechecks() iter.Seq2[string, time.Duration] {
	return func(yield func(string, time.Duration) bool) {
		for _, o := range a.OIDC {
			if o.Recheck > 0 && !yield(o.Name, time.Duration(o.Recheck)) {
				return
			}
		}
		if g := a.GitHubLogin; g.ClientID != "" && g.Recheck > 0 {
			yield(GitHubProvider, time.Duration(g.Recheck))
		}
	}
}

// kernelIdentity alone may publish Gren's kernel code.
const kernelIdentity = "gren-lang"

// NamesIdentity reports whether an identity has rights by its name alone, which whoever
// created it first would gain.
func (p *Policy) NamesIdentity(name string) bool {
	mapped := func(o OIDC) bool {
		return slices.ContainsFunc(o.Roles, func(r ClaimRole) bool { return r.Identity == name })
	}
	return name == kernelIdentity || slices.ContainsFunc(p.OIDC, mapped) ||
		slices.ContainsFunc(p.Reserve, func(r Reserved) bool { return r.Identity == name }) ||
		slices.ContainsFunc(p.GitHubLogin.Teams, func(t TeamRole) bool { return t.Identity == name })
}

var providerPattern = regexp.MustCompile(`^[a-z][a-z0-9-]{0,23}$`)

// issuers refuses a name or an issuer that is malformed or given twice.
type issuers map[string]bool

func (seen issuers) add(name, issuer string) error {
	switch {
	case !providerPattern.MatchString(name):
		return errors.New("name must be up to 24 lower-case letters, digits and '-', starting with a letter")
	case seen[name] || seen[issuer]:
		return errors.New("its name or issuer is in use by another")
	}
	seen[name], seen[issuer] = true, true
	return checkSecureURL("issuer", issuer)
}

// checkSecureURL refuses plain http beyond this machine: whoever is in between could log in as anyone.
func checkSecureURL(setting, address string) error {
	if u, err := url.Parse(address); err == nil && CheckURL(setting, address) == nil {
		ip, _ := netip.ParseAddr(u.Hostname())
		if u.Scheme == "https" || ip.IsLoopback() || u.Hostname() == "localhost" {
			return nil
		}
	}
	return fmt.Errorf("%s must be an https URL, such as https://login.example.com", setting)
}

func checkMembership(identity, role string) error {
	if !slices.Contains([]string{"reader", "publisher", "admin"}, role) {
		return fmt.Errorf(`role is %q; write "reader", "publisher" or "admin"`, role)
	}
	return index.CheckIdentity(identity)
}

func (a *Accounts) checkSignOns() error {
	seen := issuers{GitHubProvider: true}
	for i, o := range a.OIDC {
		err := seen.add(o.Name, o.Issuer)
		if err == nil {
			err = o.check()
		}
		if err != nil {
			return fmt.Errorf("[[oidc]] number %d: %w", i+1, err)
		}
	}
	for name, period := range a.Rechecks() {
		if period < time.Second {
			return fmt.Errorf("the recheck of %s must be a second or more", name)
		}
	}
	seen = issuers{}
	for i, t := range a.TrustedIssuers {
		err := seen.add(t.Name, t.Issuer)
		if err == nil {
			err = t.check()
		}
		if err != nil {
			return fmt.Errorf("[[trusted_issuer]] number %d: %w", i+1, err)
		}
	}
	return a.GitHubLogin.check()
}

func (o OIDC) check() error {
	if o.ClientID == "" && o.Audience == "" {
		return errors.New("set client_id for sign-on, audience for bearer tokens, or both")
	}
	for i, r := range o.Roles {
		if r.Value == "" || o.RolesClaim == "" {
			return errors.New("each [[oidc.role]] needs a value, and its issuer a roles_claim")
		}
		if err := checkMembership(r.Identity, r.Role); err != nil {
			return fmt.Errorf("[[oidc.role]] number %d: %w", i+1, err)
		}
	}
	return nil
}

func (t TrustedIssuer) check() error {
	switch {
	case !slices.Contains([]string{"github", "gitlab", "other"}, t.Kind):
		return fmt.Errorf(`kind is %q; write "github", "gitlab" or "other"`, t.Kind)
	case t.Kind == "other" && t.RepositoryClaim == "":
		return errors.New(`the kind "other" needs repository_claim`)
	case t.Kind != "other" && t.RepositoryClaim+t.OwnerClaim+t.CommitClaim != "":
		return errors.New(`only the kind "other" names its claims`)
	}
	return nil
}

func (g GitHubLogin) check() error {
	switch {
	case (g.ClientID == "") != (g.ClientSecret == ""):
		return errors.New("github_login.client_id and github_login.client_secret go together; set both or neither")
	case len(g.Teams) > 0 && (g.Token == "" || g.ClientID == ""):
		return errors.New("[[github_login.team]] needs github_login.client_id, and github_login.token to read the teams")
	case g.SyncEvery < text.Duration(time.Second):
		return errors.New("github_login.sync_every must be a second or more")
	}
	for i, t := range g.Teams {
		err := checkMembership(t.Identity, t.Role)
		if parts := strings.Split(t.Team, "/"); len(parts) != 2 || slices.Contains(parts, "") || strings.ContainsAny(t.Team, " @?#%") {
			err = fmt.Errorf(`team is %q; write it as in its URL, like "acme/release-team"`, t.Team)
		}
		if err != nil {
			return fmt.Errorf("[[github_login.team]] number %d: %w", i+1, err)
		}
	}
	return checkSecureURL("github_login.url", g.URL)
}

package signon

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// entraVerified is what Microsoft Entra gives in place of email_verified.
const entraVerified = "xms_edov"

// profile reads an issuer's claims.
func (o *OIDC) profile(c claims) *Profile {
	p := &Profile{
		Provider: o.settings.Name, Issuer: o.settings.Issuer, Subject: o.subject(c),
		Name:     c.text(cmp.Or(o.settings.NameClaim, "preferred_username")),
		Register: o.settings.Register, Roles: o.roles(c), Spoken: c.time("iat"), Expires: c.time("exp"),
	}
	if now := time.Now(); p.Spoken.IsZero() || p.Spoken.After(now) {
		p.Spoken = now
	}
	if o.verified(c) {
		p.Email = c.text("email")
	}
	return p
}

func (o *OIDC) subject(c claims) string {
	if named := c.text(o.settings.SubjectClaim); o.settings.SubjectClaim != "" && wellFormedSubject(named) {
		return named
	}
	return c.text("sub")
}

func wellFormedSubject(subject string) bool {
	return subject != "" && len(subject) <= 1024 && !strings.ContainsRune(subject, 0)
}

func (o *OIDC) verified(c claims) bool {
	affirms := func(claim string) bool { return strings.EqualFold(c.text(claim), "true") || c.text(claim) == "1" }
	return o.settings.TrustEmail || affirms("email_verified") || affirms(entraVerified)
}

// lacksRoles reports whether roles come from a claim, and that claim is missing.
func (o *OIDC) lacksRoles(c claims) bool {
	return o.settings.RolesClaim != "" && c.find(o.settings.RolesClaim) == nil
}

// roles is nil if the claim is missing: unknown is not empty.
func (o *OIDC) roles(c claims) Roles {
	if o.lacksRoles(c) {
		return nil
	}
	roles := Roles{}
	values := c.list(o.settings.RolesClaim)
	for _, mapping := range o.settings.Roles {
		if slices.Contains(values, mapping.Value) {
			roles.add(mapping.Identity, mapping.Role)
		}
	}
	return roles
}

// rolesElsewhere reports whether the issuer left the roles out for their number, as Entra does above 200 groups.
func (o *OIDC) rolesElsewhere(c claims) bool {
	return c.find("_claim_names."+o.settings.RolesClaim) != nil || o.settings.RolesClaim == "groups" && c.text("hasgroups") == "true"
}

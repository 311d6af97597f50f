package policy

import (
	"strings"
	"testing"
)

func TestMistakesInAccountSettings(t *testing.T) {
	const oidc = "[[oidc]]\nname = 'corp'\nissuer = 'https://login.example.com'\naudience = 'packages'\n"
	for file, want := range map[string]string{
		"[accounts]\nregistration = 'invite'":                                                `"closed"`,
		"[accounts]\ndomains = ['example.com']":                                              "go together",
		"[accounts]\nregistration = 'domains'\ndomains = ['@example.com']":                   "whole domains",
		"[mail]\nhost = 'smtp.example.com'":                                                  "mail.from",
		"[mail]\nfrom = 'a@example.com'\nhost = 'smtp.example.com:587'":                      "mail.port",
		"[rate_limits]\nmails = -1":                                                          "below 0",
		oidc + oidc:                                                                          "number 2: its name or issuer is in use",
		strings.Replace(oidc, "https", "http", 1):                                            "https URL",
		strings.Replace(oidc, "corp", "github", 1):                                           "in use",
		strings.Replace(oidc, "audience", "name_claim", 1):                                   "set client_id",
		oidc + "[[oidc.role]]\nvalue = 'a'\nidentity = 'b'\nrole = 'admin'":                  "roles_claim",
		"[[github_login.team]]\nteam = 'a/b'\nidentity = 'b'\nrole = 'admin'":                "github_login.token",
		"[[trusted_issuer]]\nname = 'ci'\nissuer = 'https://ci.example.com'\nkind = 'other'": "repository_claim",
	} {
		if _, err := Parse("policy.toml", []byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\nwant %q, got %v", file, want, err)
		}
	}
}

package api

import "time"

// TrustedIssuer is a CI service that the registry's policy lists.
type TrustedIssuer struct {
	Name   string   `json:"name"`
	Issuer string   `json:"issuer"`
	Claims []string `json:"claims" doc:"A trusted publisher must give one of these."`
}

// NewTrustedPublisher says which CI runs may publish for an identity.
type NewTrustedPublisher struct {
	Issuer   string            `json:"issuer" doc:"Its name in the policy."`
	Claims   map[string]string `json:"claims" doc:"All must match. In a value, * stands for any text."`
	Indexes  []string          `json:"indexes,omitempty" doc:"By default main; * is all."`
	Packages []string          `json:"packages,omitempty"`
}

// TrustedPublisher is such a rule as it is kept.
type TrustedPublisher struct {
	ID       string `json:"id"`
	Identity string `json:"identity"`
	NewTrustedPublisher
	User    string    `json:"user" doc:"Who added it, and in whose name it publishes."`
	Created time.Time `json:"created"`

	LastUsed time.Time `json:"lastUsed,omitzero" required:"false"`
	Problem  string    `json:"problem,omitempty" doc:"Why it lets no run in now."`
	Setup    string    `json:"setup,omitempty" doc:"The lines for the CI job."`
	Existed  bool      `json:"existed,omitempty" doc:"Adding it found the same rule, and added none."`
}

// TrustedPublishers is an identity's rules.
type TrustedPublishers struct {
	Publishers []TrustedPublisher `json:"publishers"`
}

// Exchange swaps a CI run's OIDC token for a publish token.
type Exchange struct {
	Token    string `json:"token" doc:"Its audience is the registry's public URL."`
	Identity string `json:"identity,omitempty" doc:"If several trust the run."`
	Index    string `json:"index,omitempty"`
}

// NewToolConfig asks for a tool's configuration with a fresh token inside.
type NewToolConfig struct {
	Tool     string `json:"tool" doc:"A tool that granary setup takes."`
	Index    string `json:"index,omitempty" doc:"By default main."`
	Scope    string `json:"scope,omitempty" enum:"read,publish" doc:"By default read."`
	Identity string `json:"identity,omitempty"`
	TTL      int64  `json:"ttl,omitempty" doc:"Seconds, up to 12 hours; by default an hour."`
	User     string `json:"user,omitempty" doc:"With password, instead of an Authorization header."`
	Password string `json:"password,omitempty"`
	OTP      string `json:"otp,omitempty" doc:"A one-time code or a recovery code, if the account has a second factor."`
}

// ToolConfig is a file, ready to be saved.
type ToolConfig struct {
	File    string   `json:"file"`
	Content string   `json:"content"`
	Notes   []string `json:"notes,omitempty"`
	Token   Token    `json:"token"`
}

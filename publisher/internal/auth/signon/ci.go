package signon

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
)

// dialect is how a CI service names its claims. A name is "" if it has no such claim.
type dialect struct {
	repository, repositoryID string
	owner, ownerID           string
	commit, workflow         string
	caseless                 []string
}

var dialects = map[string]dialect{
	"github": {
		repository: "repository", repositoryID: "repository_id", owner: "repository_owner", ownerID: "repository_owner_id",
		commit: "sha", workflow: "workflow_ref", caseless: []string{"repository", "repository_owner", "environment", "actor"},
	},
	"gitlab": {
		repository: "project_path", repositoryID: "project_id", owner: "namespace_path", ownerID: "namespace_id",
		commit: "sha", workflow: "ci_config_ref_uri", caseless: []string{"project_path", "namespace_path", "user_login"},
	},
}

// CI is an issuer for trusted publishing.
type CI struct {
	Name, Issuer string
	kind         string

	dialect
	issuer *issuer
}

func newCI(settings policy.TrustedIssuer, log *slog.Logger) *CI {
	d, known := dialects[settings.Kind]
	if !known {
		d = dialect{repository: settings.RepositoryClaim, owner: settings.OwnerClaim, commit: settings.CommitClaim}
	}
	return &CI{Name: settings.Name, Issuer: settings.Issuer, kind: settings.Kind, dialect: d, issuer: &issuer{url: settings.Issuer, log: log}}
}

// AnchorClaims names the claims that tell a repository or its owner.
func (c *CI) AnchorClaims() []string {
	return slices.DeleteFunc([]string{c.repository, c.owner, c.repositoryID, c.ownerID}, func(name string) bool { return name == "" })
}

func anchor(claim, value string) string { return claim + "=" + strings.ToLower(value) }

// Anchor returns the text by which a run finds a rule. A rule without one would let in
// every customer of the CI service.
func (c *CI) Anchor(rule map[string]string) (string, error) {
	for _, claim := range c.AnchorClaims() {
		if value := rule[claim]; value != "" && !strings.Contains(value, "*") {
			return anchor(claim, value), nil
		}
	}
	return "", index.Errorf(index.Invalid, "the claims must include one of %s, without *", strings.Join(c.AnchorClaims(), ", "))
}

// Run is a CI job that its issuer vouched for.
type Run struct {
	ID      string // the same however its token is encoded
	Expires time.Time
	Origin  index.Origin

	ci     *CI
	claims claims
}

// Verify checks a CI job's token.
func (c *CI) Verify(ctx context.Context, raw, audience string) (*Run, error) {
	given, err := c.issuer.verify(ctx, raw, audience)
	if err != nil {
		return nil, err
	}
	origin := index.Origin{
		Issuer: c.Issuer, Repository: given.text(c.repository), Commit: given.text(c.commit), Workflow: given.text(c.workflow),
	}
	all := origin.Repository + origin.Commit + origin.Workflow
	if origin.Repository == "" || len(all) > 2048 || strings.ContainsFunc(all, unicode.IsControl) {
		return nil, refuse("the token's claim %s is missing or malformed", c.repository)
	}
	payload, err := json.Marshal(given)
	id := c.Issuer + " " + cmp.Or(given.text("jti"), string(payload))
	return &Run{ID: id, Expires: given.time("exp").Add(skew), Origin: origin, ci: c, claims: given}, err
}

// Anchors returns the anchors of the rules that might let the run in.
func (r *Run) Anchors() (anchors []string) {
	for _, claim := range r.ci.AnchorClaims() {
		anchors = append(anchors, anchor(claim, r.claims.text(claim)))
	}
	return anchors
}

// Mismatch names a claim by which the run fails a rule, or returns "". In a rule's value,
// '*' stands for any text.
func (r *Run) Mismatch(rule map[string]string) string {
	for _, claim := range slices.Sorted(maps.Keys(rule)) {
		want, got := rule[claim], r.claims.text(claim)
		if slices.Contains(r.ci.caseless, claim) {
			want = strings.ToLower(want)
			got = strings.ToLower(got)
		}
		if got == "" || !index.MatchGlob(want, got) {
			return claim
		}
	}
	return ""
}

// Pin adds to a rule the ids behind the names in it, so that whoever takes over a name that
// was given up does not publish.
func (r *Run) Pin(rule map[string]string) {
	exact := func(claim string) bool { return rule[claim] != "" && !strings.Contains(rule[claim], "*") }
	for claim, named := range map[string]bool{
		r.ci.repositoryID: exact(r.ci.repository),
		r.ci.ownerID:      exact(r.ci.repository) || exact(r.ci.owner),
	} {
		if id := r.claims.text(claim); named && claim != "" && id != "" && rule[claim] == "" {
			rule[claim] = id
		}
	}
}

package signon

import (
	"maps"
	"slices"
	"strings"

	"github.com/granary/granary/index"
)

// knownClaims is what each kind of CI service puts in its tokens, by its documentation.
var knownClaims = map[string][]string{
	"github": strings.Fields(`actor actor_id aud base_ref check_run_id enterprise enterprise_id environment environment_node_id event_name
		head_ref iss job_workflow_ref job_workflow_sha ref ref_protected ref_type repository repository_id repository_owner
		repository_owner_id repository_visibility run_attempt run_id run_number runner_environment sha sub workflow workflow_ref
		workflow_sha repo_property_*`),
	"gitlab": strings.Fields(`aud ci_config_ref_uri ci_config_sha deployment_tier environment environment_action environment_protected iss
		job_id job_namespace_id job_namespace_path job_project_id job_project_path job_source namespace_id namespace_path pipeline_id
		pipeline_source project_id project_path project_visibility ref ref_path ref_protected ref_type runner_environment runner_id sha
		sub user_access_level user_email user_id user_login job_config.*`),
}

// CheckRule refuses claims that no run of GitHub Actions or GitLab CI could match.
func (c *CI) CheckRule(rule map[string]string) error {
	if knownClaims[c.kind] == nil {
		return nil
	}
	for _, claim := range slices.Sorted(maps.Keys(rule)) {
		value := rule[claim]
		isPath := claim == c.repository || claim == c.owner
		switch {
		case !c.hasClaim(claim):
			return index.Errorf(index.Invalid, "the tokens of %s have no claim %q; some that they have are %s, %s, ref and environment",
				c.Name, claim, c.repository, c.owner)
		case isPath && c.looksLikeURL(value):
			return index.Errorf(index.Invalid,
				"the claim %s holds a path, not a URL; write it like %s=acme/json or %s=acme", claim, c.repository, c.owner)
		case claim == c.repository && !strings.ContainsAny(value, "/*"):
			return index.Errorf(index.Invalid, "the claim %s holds the owner too; write it like %[1]s=acme/%s", claim, value)
		}
	}
	return nil
}

// startsWithHost tells github.com/acme/json from acme/json. A GitLab group may have a dot.
func (c *CI) startsWithHost(path string) bool {
	first, _, _ := strings.Cut(path, "/")
	return c.kind == "github" && strings.Contains(first, ".") || strings.HasSuffix(strings.TrimRight(c.Issuer, "/"), "//"+first)
}

// hasClaim also believes the issuer itself, which may be newer than the list.
func (c *CI) hasClaim(claim string) bool {
	if slices.ContainsFunc(knownClaims[c.kind], func(known string) bool { return index.MatchGlob(known, claim) }) {
		return true
	}
	known, err := c.issuer.discover()
	return err == nil && slices.Contains(known.Claims, claim)
}

// SameRule reports whether a kept rule says what a new one does, but for the ids that [Run.Pin] added.
func (c *CI) SameRule(kept, added map[string]string) bool {
	kept = maps.Clone(kept)
	for _, pinned := range []string{c.repositoryID, c.ownerID} {
		if added[pinned] == "" {
			delete(kept, pinned)
		}
	}
	for claim, value := range added {
		if kept[claim] != value && (!slices.Contains(c.caseless, claim) || !strings.EqualFold(kept[claim], value)) {
			return false
		}
	}
	return len(kept) == len(added)
}

// JobLines returns what a job needs to run a command with its own token, for the registry at audience.
func (c *CI) JobLines(audience, command string) string {
	switch c.kind {
	case "github":
		return "permissions:\n  id-token: write\n  contents: read\nsteps:\n  - run: " + command
	case "gitlab":
		return "id_tokens:\n  GRANARY_ID_TOKEN:\n    aud: " + audience + "\nscript:\n  - " + command
	}
	return "# Set GRANARY_ID_TOKEN to the job's OIDC token, with the audience " + audience + "\n" + command
}

func (c *CI) looksLikeURL(value string) bool {
	return strings.ContainsAny(value, ":@ ") || strings.HasSuffix(value, ".git") || value != strings.Trim(value, "/") ||
		c.startsWithHost(value)
}

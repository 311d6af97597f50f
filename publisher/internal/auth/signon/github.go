package signon

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/google/go-github/v60/github"
	"golang.org/x/oauth2"

	"github.com/granary/granary/publisher/internal/policy"
)

// GitHub is signing in with GitHub or GitHub Enterprise. People are known by their numeric
// id, since a login can be given up and taken by someone else. Their tokens are not kept.
type GitHub struct {
	settings policy.GitHubLogin
	log      *slog.Logger
	teams    *github.Client // it remembers a spent rate limit, and waits for its reset
}

func newGitHub(settings policy.GitHubLogin, log *slog.Logger) (g *GitHub, err error) {
	settings.URL = strings.TrimRight(settings.URL, "/")
	g = &GitHub{settings: settings, log: log}
	g.teams, err = g.api(string(settings.Token))
	return g, err
}

func (g *GitHub) api(token string) (*github.Client, error) {
	client := github.NewClient(httpClient()).WithAuthToken(token)
	if g.settings.URL == "https://github.com" {
		return client, nil
	}
	return client.WithEnterpriseURLs(g.settings.URL, g.settings.URL)
}

// Issuer is what stands for this GitHub in a [Profile].
func (g *GitHub) Issuer() string { return g.settings.URL }

func (g *GitHub) client(flow Flow) *oauth2.Config {
	return &oauth2.Config{
		ClientID: g.settings.ClientID, ClientSecret: string(g.settings.ClientSecret), RedirectURL: flow.Callback, Scopes: []string{"user:email"},
		Endpoint: oauth2.Endpoint{
			AuthURL:   g.settings.URL + "/login/oauth/authorize",
			TokenURL:  g.settings.URL + "/login/oauth/access_token",
			AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

// Begin implements [Browser].
func (g *GitHub) Begin(_ context.Context, flow Flow) (string, error) {
	return g.client(flow).AuthCodeURL(flow.State, oauth2.S256ChallengeOption(flow.Verifier)), nil
}

// Finish implements [Browser].
func (g *GitHub) Finish(ctx context.Context, flow Flow, code string) (*Profile, error) {
	token, err := redeem(ctx, g.log, "GitHub", g.client(flow), flow, code)
	if err != nil {
		return nil, err
	}
	client, err := g.api(token.AccessToken)
	if err != nil {
		return nil, err
	}
	user, _, err := client.Users.Get(ctx, "")
	if err != nil || user.GetID() == 0 {
		return nil, unreachable(g.log, "GitHub", err)
	}
	p := &Profile{
		Provider: policy.GitHubProvider, Issuer: g.Issuer(), Subject: strconv.FormatInt(user.GetID(), 10),
		Name: user.GetLogin(), Register: g.settings.Register, Spoken: time.Now(),
	}
	emails, _, err := client.Users.ListEmails(ctx, &github.ListOptions{PerPage: 100})
	if err != nil {
		return nil, unreachable(g.log, "GitHub", err)
	}
	for _, email := range emails {
		if email.GetPrimary() && email.GetVerified() {
			p.Email = email.GetEmail()
		}
	}
	p.Roles, err = g.rolesOf(ctx, user.GetLogin())
	if err != nil {
		g.log.Warn("GitHub did not tell a user's teams, so the roles stay as they were", "error", err)
	}
	return p, nil
}

func notFound(err error) bool {
	refusal, ok := errors.AsType[*github.ErrorResponse](err)
	return ok && refusal.Response.StatusCode == http.StatusNotFound
}

func (g *GitHub) rolesOf(ctx context.Context, login string) (Roles, error) {
	roles := Roles{}
	for _, mapping := range g.settings.Teams {
		organisation, slug, _ := strings.Cut(mapping.Team, "/")
		membership, _, err := g.teams.Teams.GetTeamMembershipBySlug(ctx, organisation, slug, login)
		if err != nil && !notFound(err) {
			return nil, err
		}
		if membership.GetState() == "active" { // not merely invited
			roles.add(mapping.Identity, mapping.Role)
		}
	}
	return roles, nil
}

// Teams returns the roles of everyone in the mapped teams, by subject, or fails as a whole.
// A team that GitHub does not know has no members.
func (g *GitHub) Teams(ctx context.Context) (map[string]Roles, error) {
	people := map[string]Roles{}
	for _, mapping := range g.settings.Teams {
		organisation, slug, _ := strings.Cut(mapping.Team, "/")
		for page := 1; page != 0; {
			options := &github.TeamListTeamMembersOptions{ListOptions: github.ListOptions{Page: page, PerPage: 100}}
			members, response, err := g.teams.Teams.ListTeamMembersBySlug(ctx, organisation, slug, options)
			if notFound(err) {
				g.log.Warn("GitHub has no such team, or github_login.token may not see it", "team", mapping.Team)
				break
			} else if err != nil {
				return nil, unreachable(g.log, "GitHub", err)
			}
			for _, member := range members {
				subject := strconv.FormatInt(member.GetID(), 10)
				if people[subject] == nil {
					people[subject] = Roles{}
				}
				people[subject].add(mapping.Identity, mapping.Role)
			}
			page = response.NextPage
		}
	}
	return people, nil
}

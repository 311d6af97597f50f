package accounts

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
)

const teamToken = "token-that-reads-teams"

// gitHub is a GitHub Enterprise Server with the one team acme/release. The user with the
// id N has the login userN.
type gitHub struct {
	authorizer
	team      []int
	invited   int
	remaining int // requests of teamToken
}

func gitHubUser(id int) object {
	return object{"id": id, "login": fmt.Sprint("user", id), "type": "User"}
}

func newGitHub(t *testing.T) *gitHub {
	g, mux := &gitHub{remaining: 5000}, http.NewServeMux()
	mux.HandleFunc("GET /login/oauth/authorize", g.authorize)
	mux.HandleFunc("POST /login/oauth/access_token", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/x-www-form-urlencoded") // and 200 even for a refusal
		if _, token := g.redeem(r); token != "" {
			fmt.Fprint(w, "scope=user%3Aemail&token_type=bearer&access_token="+token)
		} else {
			fmt.Fprint(w, "error=bad_verification_code")
		}
	})
	mux.HandleFunc("GET /api/v3/user", func(w http.ResponseWriter, r *http.Request) { answer(w, 200, g.people[bearer(r)]) })
	mux.HandleFunc("GET /api/v3/user/emails", func(w http.ResponseWriter, r *http.Request) {
		answer(w, 200, []object{
			{"email": fmt.Sprint(g.people[bearer(r)]["id"], "@example.com"), "primary": true, "verified": true},
			{"email": e2e.AdminEmail, "primary": false, "verified": false},
		})
	})
	mux.HandleFunc("GET /api/v3/orgs/acme/teams/release/members", g.limited(g.members))
	mux.HandleFunc("GET /api/v3/orgs/acme/teams/release/memberships/{login}", g.limited(func(w http.ResponseWriter, r *http.Request) {
		switch id, _ := strconv.Atoi(r.PathValue("login")[len("user"):]); {
		case slices.Contains(g.team, id):
			answer(w, 200, object{"state": "active", "role": "member"})
		case id == g.invited:
			answer(w, 200, object{"state": "pending", "role": "member"})
		default:
			answer(w, 404, object{"message": "Not Found"})
		}
	}))
	g.serve(t, mux)
	return g
}

func (g *gitHub) limited(serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		g.remaining--
		w.Header().Set("X-RateLimit-Limit", "5000")
		w.Header().Set("X-RateLimit-Remaining", strconv.Itoa(max(0, g.remaining)))
		w.Header().Set("X-RateLimit-Reset", strconv.FormatInt(time.Now().Add(time.Hour).Unix(), 10))
		switch {
		case bearer(r) != teamToken:
			answer(w, 401, object{"message": "Bad credentials"})
		case g.remaining < 0:
			answer(w, 403, object{"message": "API rate limit exceeded"})
		default:
			serve(w, r)
		}
	}
}

func (g *gitHub) members(w http.ResponseWriter, r *http.Request) {
	size, _ := strconv.Atoi(r.FormValue("per_page"))
	number, _ := strconv.Atoi(r.FormValue("page"))
	if size, number = min(size, 100), max(number, 1); size == 0 {
		size = 30
	}
	users := []object{}
	for _, id := range g.team[min((number-1)*size, len(g.team)):min(number*size, len(g.team))] {
		users = append(users, gitHubUser(id))
	}
	if number*size < len(g.team) {
		w.Header().Set("Link", fmt.Sprintf(`<%s%s?per_page=%d&page=%d>; rel="next"`, g.URL, r.URL.Path, size, number+1))
	}
	answer(w, 200, users)
}

func (g *gitHub) policy(every string) string {
	return fmt.Sprintf("[github_login]\nurl = %q\nclient_id = %q\nclient_secret = %q\ntoken = %q\nsync_every = %q\n"+
		"[[github_login.team]]\nteam = 'acme/release'\nidentity = 'acme'\nrole = 'publisher'\n",
		g.URL, clientID, clientSecret, teamToken, every)
}

func TestGitHubSignInAndTeams(t *testing.T) {
	t.Parallel()
	g := newGitHub(t)
	for id := range 250 {
		g.team = append(g.team, id+1)
	}
	g.invited = 900
	s := e2e.Start(t, e2e.Options{Policy: g.policy("1h")})
	g.signIn(gitHubUser(250))
	last := signOn(t, s, "github", "")
	holds(t, s, last, "user250 acme=publisher")
	contains(t, s.API(t, last, "GET", "/whoami", ""), "250@example.com")
	g.signIn(gitHubUser(900))
	invited := signOn(t, s, "github", "")
	holds(t, s, invited, "user900")
	g.signIn(object{"id": 901, "login": "user900"}) // the login has changed hands
	holds(t, s, signOn(t, s, "github", "heir"), "heir")
	s.Granary(t, "member", "add", "acme", "heir", "--role", "reader")
	contains(t, s.Granary(t, "user", "sync"), "changed: 0") // the third page was read, and a person's grant stays

	g.change(func() { g.team, g.down = append(g.team[:249], 900), true })
	s.Fails(t, "GitHub does not answer", "granary", "user", "sync")
	holds(t, s, invited, "user900")
	g.change(func() { g.down = false })
	contains(t, s.Granary(t, "user", "sync"), "changed: 2")
	holds(t, s, invited, "user900 acme=publisher")
	holds(t, s, last, "user250")

	// The limit is reached between two pages: nobody gains, nobody loses, and GitHub is left alone.
	g.change(func() { g.team, g.remaining = append([]int{250}, g.team...), 1 })
	for range 2 {
		refused(t, s, s.Token, "POST", "/admin/sync-teams", "", 503, "GitHub")
	}
	g.signIn(gitHubUser(250))
	holds(t, s, signOn(t, s, "github", ""), "user250")
	holds(t, s, invited, "user900 acme=publisher")
	g.change(func() {
		if g.remaining != 0 {
			t.Errorf("%d requests past the limit", -g.remaining)
		}
	})
}

func TestTeamsAreFollowedUnasked(t *testing.T) {
	t.Parallel()
	g := newGitHub(t)
	g.team = []int{1}
	s := e2e.Start(t, e2e.Options{Policy: g.policy("1s")})
	g.signIn(gitHubUser(1))
	token := signOn(t, s, "github", "")
	holds(t, s, token, "user1 acme=publisher")
	g.change(func() { g.team = nil })
	e2e.Eventually(t, "the role to go", func() error {
		if reply := e2e.HTTP(t, "GET", s.URL+"/api/v1/identities/acme/members", token, ""); reply.Status != 403 {
			return fmt.Errorf("%s", reply)
		}
		return nil
	})
}

package accounts

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

// contents returns all the bytes of the files that a pattern matches, and of those below them.
func contents(t *testing.T, pattern string) string {
	var all strings.Builder
	roots, _ := filepath.Glob(pattern)
	for _, root := range roots {
		e2e.Must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := os.ReadFile(path)
			all.Write(data)
			return err
		}))
	}
	return all.String()
}

func TestNoSecretIsKept(t *testing.T) {
	t.Parallel()
	corp, actions, hub := newIssuer(t), newIssuer(t), newGitHub(t)
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: "[server]\nlog_level = 'debug'\n" + hub.policy("1h") + corp.policy("corp", "") +
		fmt.Sprintf("[[trusted_issuer]]\nname = 'actions'\nkind = 'github'\nissuer = %q", actions.URL)})
	ada := s.User(t, "ada", "acme=admin")
	secrets := []string{
		s.Token, ada, e2e.Password, clientSecret, teamToken, "provider-token-", "a mistyped password", "granary_unknownunkno_PASTED",
	}

	login, _ := startByMail(t, s, "bob@example.com") // left confirmed, and not yet polled
	link := takeLink(t, s, "bob@example.com")
	open(t, link).submit(t, "code", login.Code, "name", "bob").says(t, "You are logged in")
	s.API(t, "", "POST", "/login/reset", `{"email":"ada@example.com"}`)
	s.API(t, ada, "POST", "/account/email", `{"email":"countess@example.com"}`)
	secrets = append(secrets, login.Secret, login.Code, strings.ReplaceAll(login.Code, "-", ""))
	for _, link := range []string{link, takeLink(t, s, "ada@example.com"), takeLink(t, s, "countess@example.com")} {
		open(t, link)
		secrets = append(secrets, link[strings.LastIndex(link, "=")+1:])
	}
	corp.signIn(object{"sub": "1", "email": "cy@example.com", "email_verified": true})
	hub.signIn(gitHubUser(1))
	begun := e2e.HTTP(t, "GET", s.URL+"/ui/login/sso/corp", "", "").Header.Get("Set-Cookie")
	s.API(t, ada, "POST", "/identities/acme/trusted-publishers", `{"issuer":"actions","claims":{"repository":"acme/json"}}`)
	job := actions.sign(object{"sub": "job", "aud": s.URL, "repository": "acme/json"})
	claims := object{"sub": "2", "aud": "packages", "scope": "registry", "email": "robot@example.com", "email_verified": true}
	robot := corp.sign(claims, groups("release"))
	swapped := e2e.JSON[api.Token](t, s.API(t, "", "POST", "/tokens/exchange", `{"token":"`+job+`"}`)).Token
	access := s.AccessToken(t, "--scope", "publish")
	cookieValue := strings.FieldsFunc(begun, func(r rune) bool { return r == '=' || r == ';' })[1]
	secrets = append(secrets, signOn(t, s, "corp", "cy"), signOn(t, s, "github", ""), cookieValue, job, robot, swapped, access)
	for i, token := range []string{ada, swapped, access} {
		s.As(token).Run(t, "granary", "publish", e2e.Project(t, "acme/json", fmt.Sprint("1.0.", i), ""))
	}
	s.As(robot).Run(t, "granary", "publish", e2e.Project(t, "platform/base", "1.0.0", ""))
	s.As(ada).Run(t, "granary", "yank", "acme/json", "1.0.0", "--yes")
	refused(t, s, "", "POST", "/login/password", passwordOf("a mistyped password", "ada"), 401, "wrong")
	refused(t, s, "granary_unknownunkno_PASTED", "GET", "/whoami", "", 401, "unknown")
	refused(t, s, access+"X", "GET", "/whoami", "", 401, "unknown")
	s.Granary(t, "token", "revoke", swapped)
	s.API(t, s.Token, "DELETE", "/tokens/"+s.AccessToken(t, "--scope", "read")[:20], "")
	e2e.HTTP(t, "DELETE", s.URL+"/main/npm/-/user/token/"+access, "", "")
	auditLog := s.Granary(t, "audit", "export")
	s.Kill() // which leaves the database's write-ahead log to be searched

	places := map[string]string{
		"database":   contents(t, filepath.Join(s.Data, "registry.db*")),
		"log":        s.Log(),
		"audit log":  auditLog,
		"tree":       contents(t, filepath.Join(s.Data, "site")),
		"repository": s.Run(t, "git", "--git-dir", filepath.Join(s.Data, "indexes", "main.git"), "cat-file", "--batch-all-objects", "--batch"),
	}
	for place, content := range places {
		contains(t, content, map[bool]string{true: "a token was refused", false: "acme/json"}[place == "log"]) // the search does see into it
		for _, secret := range secrets {
			if tokenPattern.MatchString(secret) {
				secret = secret[strings.LastIndex(secret, "_"):]
			}
			if strings.Contains(content, secret) {
				t.Errorf("the %s holds %s", place, secret)
			}
		}
		for _, name := range []string{"admin", "ada", "bob", "countess", "cy", "robot", "1"} {
			if place != "database" && strings.Contains(content, name+"@example.com") {
				t.Errorf("the %s holds the address of %s", place, name)
			}
		}
	}
}

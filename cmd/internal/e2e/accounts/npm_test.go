package accounts

import (
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// typeInto runs `npm login`, and answers its prompts in turn. It returns the token that npm kept.
func typeInto(t *testing.T, npm e2e.Shell, npmrc string, flags []string, answers ...[2]string) string {
	t.Helper()
	command := npm.Command(t, "npm", append([]string{"login"}, flags...)...)
	command.Stdin = nil
	keys, err := command.StdinPipe()
	e2e.Must(t, err)
	login := e2e.Background(t, command, "")
	for _, step := range append(answers, [2]string{"Logged in", ""}) {
		e2e.Eventually(t, step[0], func() error {
			if exited := login.Exited(); !strings.Contains(login.Log(), step[0]) {
				if exited {
					t.Fatal(login.Log())
				}
				return errors.New(login.Log())
			}
			return nil
		})
		_, _ = io.WriteString(keys, step[1]+"\n")
	}
	kept, err := os.ReadFile(npmrc)
	e2e.Must(t, err)
	return tokenPattern.FindString(string(kept))
}

func npmFor(t *testing.T, s *e2e.Service) (npm e2e.Shell, npmrc string) {
	e2e.Need(t, "npm")
	dir := t.TempDir()
	npmrc = filepath.Join(dir, "npmrc")
	shell := s.With("HOME="+dir, "npm_config_userconfig="+npmrc, "npm_config_cache="+dir,
		"npm_config_registry="+s.URL+"/main/npm/", "npm_config_update_notifier=false")
	return shell, npmrc
}

var asAda = [][2]string{{"Username:", "ada"}, {"Password:", e2e.Password}}

func TestNpmLoginInCIAsksForAPassword(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	s.User(t, "ada")
	npm, npmrc := npmFor(t, s)
	token := typeInto(t, npm.With("CI=true", "GITLAB_CI=true"), npmrc, nil, asAda...)
	contains(t, s.API(t, token, "GET", "/whoami", ""), `"ada"`)
	contains(t, e2e.HTTP(t, "PUT", s.URL+"/main/npm/-/user/org.couchdb.user:x", "stale", `{"name":"x","password":"`+token+`"}`).Body, token)
	npm.Run(t, "npm", "logout")
	refused(t, s, token, "GET", "/whoami", "", 401, "revoked")
	if strings.Contains(s.Log(), token) {
		t.Error("the token is in the log")
	}
}

func TestNpmGivesAOneTimePassword(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	app := s.AddApp(t, s.User(t, "ada", "acme=publisher"))
	without := e2e.HTTP(t, "PUT", s.URL+"/main/npm/-/user/org.couchdb.user:ada", "", passwordOfNpm)
	if without.Status != http.StatusUnauthorized || !strings.EqualFold(without.Header.Get("WWW-Authenticate"), "OTP") {
		t.Errorf("npm is not told to ask for a code: %s %v", without, without.Header)
	}
	npm, npmrc := npmFor(t, s)
	holds(t, s, typeInto(t, npm, npmrc, []string{"--auth-type=legacy", "--otp", app.Code(t)}, asAda...), "ada acme=publisher")
	project := e2e.Files(t, map[string]string{"package.json": `{"name":"@acme/tool","version":"1.0.0"}`})
	npm.In(project).Run(t, "npm", "publish", "--otp", app.Spare())
}

const passwordOfNpm = `{"name":"ada","password":"` + e2e.Password + `"}`

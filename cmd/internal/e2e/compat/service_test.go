package compat

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// service is an [e2e.Service] that any release's binary may run.
type service struct {
	*e2e.Service
	binary string
}

// serviceIn describes the service whose data, policy and admin's home are in a folder.
func serviceIn(t *testing.T, binary, top string) *service {
	s := &e2e.Service{Address: e2e.FreeAddress(t), Data: filepath.Join(top, "data"), PolicyFile: filepath.Join(top, "policy.toml")}
	s.URL = "http://" + s.Address
	s.Trust = filepath.Join(s.Data, "keys", "root-1.json")
	s.Shell = s.With("GRANARY_REGISTRY="+s.URL, "GRANARY_TRUST="+s.Trust, "GRANARY_HOME="+filepath.Join(top, "home"))
	return &service{s, binary}
}

// start serves a new registry with the identities acme and signed.
func start(t *testing.T, binary, policy string) *service {
	t.Helper()
	s := serviceIn(t, binary, e2e.Dir(t))
	e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(policy), 0o600))
	s.initialize(t, "--policy", s.PolicyFile, "--identity", "acme", "--identity", "signed")
	s.Serve(t)
	return s
}

// initialize runs `granary init`, and takes the admin's token from it.
func (s *service) initialize(t *testing.T, flags ...string) {
	t.Helper()
	args := append([]string{"init", "--json", "--data", s.Data, "--admin-email", e2e.AdminEmail}, flags...)
	s.Token = e2e.JSON[struct{ Token string }](t, s.Granary(t, args...)).Token
	s.Shell = s.As(s.Token)
}

func (s *service) logIn(t *testing.T, user string) (token string) {
	t.Helper()
	answer := s.API(t, "", http.MethodPost, "/login/password", fmt.Sprintf(`{"user":%q,"password":%q}`, user, e2e.Password))
	return e2e.JSON[struct{ Token string }](t, answer).Token
}

func (s *service) Serve(t *testing.T) {
	t.Helper()
	command := s.Shell.Command(t, s.binary, "serve", "--data", s.Data, "--policy", s.PolicyFile, "--listen", s.Address)
	s.Process = e2e.Background(t, command, "")
	s.Await(t, func() error {
		if !strings.Contains(s.Log(), "granary is serving at") {
			return errors.New("it is not serving yet")
		}
		return nil
	})
}

func (s *service) Granary(t *testing.T, args ...string) string {
	t.Helper()
	return s.Run(t, s.binary, args...)
}

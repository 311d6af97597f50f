package npm

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/ecosystem"
)

// loginRoute returns the route of `npm login` or `npm logout` that a call is for, or nil. They ignore the
// Authorization header, which may hold the stale token that is to be replaced.
func (r *routes) loginRoute(call *ecosystem.Call) func(*ecosystem.Call) error {
	switch method := call.R.Method; {
	case method == http.MethodPost && call.Path == "-/v1/login":
		return r.startInBrowser
	case method == http.MethodGet && call.Path == donePath:
		return r.poll
	case method == http.MethodPut && strings.HasPrefix(call.Path, "-/user/org.couchdb.user:"):
		return r.logIn
	case method == http.MethodDelete && strings.HasPrefix(call.Path, logoutPath):
		return r.logOut
	}
	return nil
}

const logoutPath = "-/user/token/"

// Redact implements [ecosystem.Redactor]. `npm logout` puts the token in its URL.
func (*routes) Redact(path string) string {
	if before, _, found := strings.Cut(path, "/"+logoutPath); found {
		return before + "/" + logoutPath + "…"
	}
	return path
}

const donePath = "-/v1/done"

// startInBrowser begins the login that npm tries first.
func (r *routes) startInBrowser(call *ecosystem.Call) error {
	// A job in CI has no browser. npm says where it runs, and after a 4xx asks for a password.
	if strings.Contains(call.R.UserAgent(), " ci/") {
		return index.Errorf(index.NotFound, "there is no browser in CI; log in with a name and a password, or a token")
	}
	login, err := r.service.StartBrowserLogin(call.R.Context(), &account.Caller{Address: call.Auth.Address(call.R)}, "npm")
	if err != nil {
		return err
	}
	// The secret goes in the query, which is never logged.
	done := r.service.PublicURL + "/" + url.PathEscape(call.Index) + "/npm/" + donePath + "?secret=" + login.Secret
	reply(call.W, http.StatusOK, struct {
		LoginURL string `json:"loginUrl"`
		DoneURL  string `json:"doneUrl"`
	}{login.URL, done})
	return nil
}

// poll answers 202 until the browser has approved.
func (r *routes) poll(call *ecosystem.Call) error {
	token, err := r.service.PollLogin(call.R.Context(), call.R.URL.Query().Get("secret"))
	switch {
	case index.CodeOf(err) == index.NotFound:
		// npm takes a 4xx for a registry without this login, and would go on to ask for a password.
		reply(call.W, http.StatusOK, struct {
			Error string `json:"error"`
		}{err.Error()})
	case err != nil:
		return err
	case token == nil:
		call.W.Header().Set("Retry-After", "1")
		reply(call.W, http.StatusAccepted, struct{}{})
	default:
		reply(call.W, http.StatusOK, struct {
			Token string `json:"token"`
		}{token.Token})
	}
	return nil
}

// logIn takes a token in place of the password too, from those who have none.
func (r *routes) logIn(call *ecosystem.Call) error {
	var given struct{ Name, Password string }
	if err := json.NewDecoder(http.MaxBytesReader(call.W, call.R.Body, 16<<10)).Decode(&given); err != nil {
		return index.Errorf(index.Invalid, "send a name and a password as JSON")
	}
	ctx := call.R.Context()
	address := call.Auth.Address(call.R)
	token := given.Password
	if account.IsToken(token) {
		if _, err := r.service.Verify(ctx, token, address); err != nil {
			return err
		}
	} else {
		typed := api.PasswordLogin{User: given.Name, Password: given.Password, OTP: call.R.Header.Get("Npm-Otp")}
		login, err := r.service.PasswordLogin(ctx, &account.Caller{Address: address}, typed)
		if code := index.CodeOf(err); code == index.Unauthenticated || code == index.Forbidden {
			return index.Errorf(code, "%w; a token from `granary token create` also serves as the password", err)
		} else if err != nil {
			return err
		}
		token = login.Token
	}
	reply(call.W, http.StatusCreated, struct {
		OK    bool   `json:"ok"`
		Token string `json:"token"`
	}{true, token})
	return nil
}

// logOut succeeds for a token that has ended already, or npm would keep it for ever.
func (r *routes) logOut(call *ecosystem.Call) error {
	token := strings.TrimPrefix(call.Path, logoutPath)
	caller, err := r.service.Verify(call.R.Context(), token, call.Auth.Address(call.R))
	if err == nil {
		err = r.service.Logout(call.R.Context(), caller)
	}
	if err != nil && index.CodeOf(err) != index.Unauthenticated {
		return err
	}
	reply(call.W, http.StatusOK, struct {
		OK bool `json:"ok"`
	}{true})
	return nil
}

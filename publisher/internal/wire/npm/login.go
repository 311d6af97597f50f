package npm

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/account"
	"github.com/granary/granary/publisher/internal/wire"
)

// Logins adds `npm login` and `npm logout` to npm's routes. They ignore the Authorization
// header, which may hold the stale token that is to be replaced.
type Logins struct {
	wire.Protocol
	Accounts *account.Store
}

// Serve implements [wire.Protocol].
func (l Logins) Serve(call *wire.Call) error {
	switch method := call.R.Method; {
	case method == http.MethodPut && strings.HasPrefix(call.Path, "-/user/org.couchdb.user:"):
		return l.logIn(call)
	case method == http.MethodDelete && strings.HasPrefix(call.Path, "-/user/token/"):
		return l.logOut(call, strings.TrimPrefix(call.Path, "-/user/token/"))
	}
	return l.Protocol.Serve(call)
}

// logIn takes a token in place of the password too, from those who have none.
func (l Logins) logIn(call *wire.Call) error {
	var given struct{ Name, Password string }
	if err := json.NewDecoder(http.MaxBytesReader(call.W, call.R.Body, 16<<10)).Decode(&given); err != nil {
		return index.Errorf(index.Invalid, "send a name and a password as JSON")
	}
	ctx, address, token := call.R.Context(), call.Auth.Address(call.R), given.Password
	if account.IsToken(token) {
		if _, err := l.Accounts.Verify(ctx, token, address); err != nil {
			return err
		}
	} else {
		login, err := l.Accounts.PasswordLogin(ctx, &account.Caller{Address: address}, given.Name, given.Password)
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
func (l Logins) logOut(call *wire.Call, token string) error {
	caller, err := l.Accounts.Verify(call.R.Context(), token, call.Auth.Address(call.R))
	if err == nil {
		err = l.Accounts.Logout(call.R.Context(), caller)
	}
	if err != nil && index.CodeOf(err) != index.Unauthenticated {
		return err
	}
	reply(call.W, http.StatusOK, struct {
		OK bool `json:"ok"`
	}{true})
	return nil
}

package cargo

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/ecosystem"
)

func (r *routes) listOwners(call *ecosystem.Call, caller *account.Caller, name string) error {
	identity, members, err := r.service.OwnersOf(call.R.Context(), caller, call.Index, ref(name))
	if err != nil {
		return err
	}
	type owner struct {
		ID    int    `json:"id"` // cargo demands one, and does not use it
		Login string `json:"login"`
		Name  string `json:"name"` // shown in brackets
	}
	owners := make([]owner, len(members))
	for i, member := range members {
		owners[i] = owner{i + 1, member.User, member.Standing(identity)}
	}
	return answer(call, http.StatusOK, struct {
		Users []owner `json:"users"`
	}{owners})
}

func (r *routes) changeOwners(call *ecosystem.Call, caller *account.Caller, name string, add bool) error {
	const maxBodyBytes, maxUsers = 64 << 10, 100
	var asked struct {
		Users []string `json:"users"`
	}
	if err := json.NewDecoder(io.LimitReader(call.R.Body, maxBodyBytes)).Decode(&asked); err != nil || len(asked.Users) == 0 ||
		len(asked.Users) > maxUsers {
		return index.Errorf(index.Invalid, `send {"users":["NAME"]}, with 1 to %d user names`, maxUsers)
	}
	var done []string
	for _, user := range asked.Users {
		outcome, err := r.service.SetOwner(call.R.Context(), caller, call.Index, ref(name), user, add)
		if code := index.CodeOf(err); code != "" && len(done) > 0 {
			return index.Errorf(code, "%w. These changes were made before that: %s", err, strings.Join(done, ". "))
		}
		if err != nil {
			return err
		}
		done = append(done, outcome)
	}
	return answer(call, http.StatusOK, confirmation{OK: true, Message: strings.Join(done, ". ")})
}

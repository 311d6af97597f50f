package tokens

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// TokenFilter selects tokens. With no field set, they are the caller's own.
type TokenFilter struct {
	User  string `query:"user" doc:"Another user's, for instance admins."`
	Index string `query:"index" doc:"Those that name this index: everyone's, if the caller manages it."`
	All   bool   `query:"all" doc:"Everyone's, for instance admins."`
	Live  bool   `query:"live" doc:"Leave out the expired and the revoked."`
	account.Page
}

func (s *Service) manages(ctx context.Context, caller *account.Caller, indexName string) bool {
	return caller.InstanceAdmin || s.managesIndex(ctx, caller, indexName)
}

// whoseTokens returns the user whose tokens a request covers, or "" for everyone's.
func (s *Service) whoseTokens(ctx context.Context, caller *account.Caller, filter TokenFilter) (string, error) {
	if err := caller.Require(account.Login); err != nil {
		return "", err
	}
	user := account.FoldName(filter.User)
	switch {
	case !caller.InstanceAdmin && (filter.All || user != "" && user != caller.User):
		return "", index.Errorf(index.Forbidden, "only admins of this registry reach other users' tokens")
	case user != "":
		_, err := userdb.Named(ctx, s.db, user)
		return user, err
	case filter.All || filter.Index != "" && s.manages(ctx, caller, filter.Index):
		return "", nil
	}
	return caller.User, nil
}

// List lists login and access tokens, without their secrets.
func (s *Service) List(ctx context.Context, caller *account.Caller, filter TokenFilter) (list api.Tokens, err error) {
	user, err := s.whoseTokens(ctx, caller, filter)
	if err != nil {
		return list, err
	}
	if err := s.authenticator.Flush(ctx); err != nil {
		return list, err
	}
	wanted := userdb.TokenQuery{
		TokensOf: userdb.TokensOf{User: user, Index: filter.Index},
		OnlyLive: filter.Live, AfterCreated: math.MaxInt64, Limit: filter.Size() + 1,
	}
	if filter.After != "" {
		seconds, id, _ := strings.Cut(filter.After, "-")
		wanted.AfterID = id
		wanted.AfterCreated, err = strconv.ParseInt(seconds, 10, 64)
		if err != nil {
			return list, index.Errorf(index.Invalid, "after must be the next of an earlier page")
		}
	}
	found, err := userdb.ListTokens(ctx, s.db, wanted)
	list.Tokens, list.Next = account.Cut(found, filter.Page, func(t api.Token) string {
		return strconv.FormatInt(t.Created.Unix(), 10) + "-" + t.ID
	})
	return list, err
}

// Revoke ends a token, given by its id or prefix. Like every revocation, it works in read-only mode.
func (s *Service) Revoke(ctx context.Context, caller *account.Caller, id string) (count api.Count, err error) {
	if err := caller.Require(account.Login); err != nil {
		return count, err
	}
	id = cmp.Or(secret.TokenID(id), secret.TokenID(secret.TokenPrefix+id))
	t, err := userdb.FindToken(ctx, s.db, id)
	if err != nil {
		return count, err
	}
	if t == nil || !s.mayRevoke(ctx, caller, t) {
		return count, index.Errorf(index.NotFound, "%s has no token with that id; see `granary token list`", caller.User)
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		count, err = userdb.RevokeToken(ctx, tx, audit.Row{Actor: caller.User, Target: id}, id)
		return err
	})
	return count, err
}

func (s *Service) mayRevoke(ctx context.Context, caller *account.Caller, t *userdb.StoredToken) bool {
	if t.Holder.ID == caller.UserID || caller.InstanceAdmin {
		return true
	}
	return slices.ContainsFunc(t.Indexes, func(name string) bool { return s.manages(ctx, caller, name) })
}

// RevokeAll ends all of a user's tokens but the one in use, or all that name an index.
func (s *Service) RevokeAll(ctx context.Context, caller *account.Caller, which api.Revocation) (count api.Count, err error) {
	user, err := s.whoseTokens(ctx, caller, TokenFilter{User: which.User, Index: which.Index})
	if err != nil {
		return count, err
	}
	if which == (api.Revocation{}) {
		return count, index.Errorf(index.Invalid, "name a user or an index")
	}
	row := audit.Row{Actor: caller.User, Target: cmp.Or(user, which.Index), Index: which.Index}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		count, err = userdb.RevokeTokens(ctx, tx, row, userdb.TokensOf{User: user, Index: which.Index}, caller.Grant.ID)
		return err
	})
	return count, err
}

package factors

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	stepSeconds = 30 // of RFC 6238, as every authenticator app has it
	codeDigits  = 6
)

var errHasApp = index.Errorf(index.Conflict, "an authenticator app is set up already; remove it first")

func appPurpose(userID int64) string {
	return "authenticator app of user " + strconv.FormatInt(userID, 10)
}

// BeginApp returns the secret to give an authenticator app. It is the same until
// [Service.AddApp] takes it, or an hour has passed.
func (s *Service) BeginApp(ctx context.Context, caller *account.Caller) (api.AppSecret, error) {
	h, err := s.unlockedHolderOf(ctx, caller)
	if err != nil {
		return api.AppSecret{}, err
	}
	if len(ofKind(h.factors, userdb.AppFactor)) > 0 {
		return api.AppSecret{}, errHasApp
	}
	offered, err := logindb.FindTicket(ctx, s.db, logindb.AppTicket, h.caller.Grant.ID)
	if errors.Is(err, logindb.ErrStaleLink) {
		offered, err = s.offerApp(ctx, h)
	}
	if err != nil {
		return api.AppSecret{}, err
	}
	key, err := s.secrets.Unseal(offered.Data, appPurpose(h.user.ID))
	if err != nil {
		return api.AppSecret{}, err
	}
	issuer, _, _ := strings.Cut(s.site.Name(), ":") // a colon parts it from the user
	query := url.Values{"secret": {key}, "issuer": {issuer}}
	link := url.URL{Scheme: "otpauth", Host: "totp", Path: "/" + issuer + ":" + h.user.Name, RawQuery: query.Encode()}
	return api.AppSecret{Secret: key, URL: link.String()}, nil
}

func (s *Service) offerApp(ctx context.Context, h holder) (logindb.Ticket, error) {
	key, err := totp.Generate(totp.GenerateOpts{Issuer: "granary", AccountName: h.user.Name})
	if err != nil {
		return logindb.Ticket{}, err
	}
	sealed, err := s.secrets.Seal(ctx, key.Secret(), appPurpose(h.user.ID))
	if err != nil {
		return logindb.Ticket{}, err
	}
	offered := logindb.Ticket{Kind: logindb.AppTicket, UserID: h.user.ID, Data: sealed}
	return offered, s.db.Write(ctx, func(tx db.Querier) error {
		if _, err := logindb.SpendTicket(ctx, tx, logindb.AppTicket, h.caller.Grant.ID); err != nil { // one that has expired
			return err
		}
		_, err := logindb.PutTicket(ctx, tx, offered, h.caller.Grant.ID, time.Now().Add(time.Hour))
		return err
	})
}

// AddApp takes the first code of the app that was given the secret of [Service.BeginApp].
func (s *Service) AddApp(ctx context.Context, caller *account.Caller, code string) (api.RecoveryCodes, error) {
	var none api.RecoveryCodes
	h, err := s.unlockedHolderOf(ctx, caller)
	if err != nil {
		return none, err
	}
	offered, err := logindb.FindTicket(ctx, s.db, logindb.AppTicket, h.caller.Grant.ID)
	if errors.Is(err, logindb.ErrStaleLink) {
		err = index.Errorf(index.Conflict, "no app is being set up, or that took over an hour; start again with `granary second-factor add`")
	}
	if err != nil {
		return none, err
	}
	step, err := s.stepOf(offered.Data, h.user.ID, secret.CleanCode(code))
	if err != nil {
		return none, err
	}
	if step == 0 {
		return none, index.Errorf(index.Invalid, "that is not the app's code; check its clock, and type the six digits that it shows now")
	}
	recovery, err := s.add(ctx, h, userdb.Factor{Factor: api.Factor{Kind: userdb.AppFactor}, Data: offered.Data}, step)
	if err != nil {
		return recovery, err
	}
	return recovery, s.db.Write(ctx, func(tx db.Querier) error {
		_, err := logindb.SpendTicket(ctx, tx, logindb.AppTicket, h.caller.Grant.ID)
		return err
	})
}

// stepOf returns the time step, at most one away, at which a secret gives a code, or 0.
func (s *Service) stepOf(sealed string, userID int64, code string) (int64, error) {
	key, err := s.secrets.Unseal(sealed, appPurpose(userID))
	if err != nil {
		s.log.Error("the secret of an authenticator app cannot be read", "error", err)
		return 0, index.Errorf(index.Unavailable, "the registry cannot check this app's codes; use a recovery code, or tell its admins")
	}
	now := time.Now().Unix() / stepSeconds
	for step := now + 1; step >= now-1; step-- {
		expected, err := totp.GenerateCode(key, time.Unix(step*stepSeconds, 0))
		if err != nil || secret.Same(expected, code) {
			return step, err
		}
	}
	return 0, nil
}

// spendAppCode reports whether a code is right, and was not used before.
func (s *Service) spendAppCode(ctx context.Context, u *userdb.User, app userdb.Factor, code string) (spent bool, err error) {
	step, err := s.stepOf(app.Data, u.ID, code)
	if err != nil || step == 0 {
		return false, err
	}
	err = s.db.Write(ctx, func(tx db.Querier) (err error) {
		spent, err = userdb.SpendAppStep(ctx, tx, u.ID, app.ID, step)
		return err
	})
	return spent, err
}

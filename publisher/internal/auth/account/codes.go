package account

import (
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const (
	stepSeconds   = 30 // of RFC 6238, as every authenticator app has it
	codeDigits    = 6
	recoveryCodes = 10
)

var errHasApp = index.Errorf(index.Conflict, "an authenticator app is set up already; remove it first")

func appPurpose(userID int64) string {
	return "authenticator app of user " + strconv.FormatInt(userID, 10)
}

// BeginApp returns the secret to give an authenticator app. It is the same until
// [Store.AddApp] takes it, or an hour has passed.
func (s *Store) BeginApp(ctx context.Context, caller *Caller) (api.AppSecret, error) {
	h, err := s.changerOf(ctx, caller)
	if err != nil {
		return api.AppSecret{}, err
	}
	if len(ofKind(h.factors, appFactor)) > 0 {
		return api.AppSecret{}, errHasApp
	}
	offered, err := findTicket(ctx, s.DB, appTicket, h.caller.Grant.ID)
	if errors.Is(err, errStaleLink) {
		offered, err = s.offerApp(ctx, h)
	}
	if err != nil {
		return api.AppSecret{}, err
	}
	secret, err := s.Secrets.Unseal(offered.data, appPurpose(h.id))
	if err != nil {
		return api.AppSecret{}, err
	}
	issuer, _, _ := strings.Cut(s.site(), ":") // a colon parts it from the user
	link := url.URL{Scheme: "otpauth", Host: "totp", Path: "/" + issuer + ":" + h.Name, RawQuery: url.Values{"secret": {secret}, "issuer": {issuer}}.Encode()}
	return api.AppSecret{Secret: secret, URL: link.String()}, nil
}

func (s *Store) offerApp(ctx context.Context, h holder) (offered ticket, err error) {
	key, err := totp.Generate(totp.GenerateOpts{Issuer: "granary", AccountName: h.Name})
	if err != nil {
		return offered, err
	}
	offered = ticket{kind: appTicket, userID: h.id}
	if offered.data, err = s.Secrets.Seal(ctx, key.Secret(), appPurpose(h.id)); err != nil {
		return offered, err
	}
	return offered, s.DB.Write(ctx, func(tx db.Querier) error {
		if _, err := spendTicket(ctx, tx, appTicket, h.caller.Grant.ID); err != nil { // one that has expired
			return err
		}
		_, err := offered.put(ctx, tx, h.caller.Grant.ID, time.Now().Add(time.Hour))
		return err
	})
}

// AddApp takes the first code of the app that was given the secret of [Store.BeginApp].
func (s *Store) AddApp(ctx context.Context, caller *Caller, code string) (api.RecoveryCodes, error) {
	h, err := s.changerOf(ctx, caller)
	if err != nil {
		return api.RecoveryCodes{}, err
	}
	offered, err := findTicket(ctx, s.DB, appTicket, h.caller.Grant.ID)
	if errors.Is(err, errStaleLink) {
		err = index.Errorf(index.Conflict, "no app is being set up, or that took over an hour; start again with `granary second-factor add`")
	}
	if err != nil {
		return api.RecoveryCodes{}, err
	}
	step, err := s.stepOf(offered.data, h.id, cleanCode(code))
	if err != nil {
		return api.RecoveryCodes{}, err
	}
	if step == 0 {
		return api.RecoveryCodes{}, index.Errorf(index.Invalid, "that is not the app's code; check its clock, and type the six digits that it shows now")
	}
	recovery, err := s.addFactor(ctx, h, factor{Factor: api.Factor{Kind: appFactor}, data: offered.data}, step)
	if err != nil {
		return recovery, err
	}
	return recovery, s.DB.Write(ctx, func(tx db.Querier) error {
		_, err := spendTicket(ctx, tx, appTicket, h.caller.Grant.ID)
		return err
	})
}

// stepOf returns the time step, at most one away, at which a secret gives a code, or 0.
func (s *Store) stepOf(sealed string, userID int64, code string) (int64, error) {
	secret, err := s.Secrets.Unseal(sealed, appPurpose(userID))
	if err != nil {
		s.Log.Error("the secret of an authenticator app cannot be read", "error", err)
		return 0, index.Errorf(index.Unavailable, "the registry cannot check this app's codes; use a recovery code, or tell its admins")
	}
	now := time.Now().Unix() / stepSeconds
	for step := now + 1; step >= now-1; step-- {
		expected, err := totp.GenerateCode(secret, time.Unix(step*stepSeconds, 0))
		if err != nil || same(expected, code) {
			return step, err
		}
	}
	return 0, nil
}

// cleanCode drops what people and apps put between the characters of a code.
func cleanCode(typed string) string {
	return strings.ToUpper(strings.Join(strings.Fields(strings.ReplaceAll(typed, "-", " ")), ""))
}

// spendAppCode reports whether a code is right, and was not used before.
func (s *Store) spendAppCode(ctx context.Context, u *user, app factor, code string) (spent bool, err error) {
	step, err := s.stepOf(app.data, u.id, code)
	if err != nil || step == 0 {
		return false, err
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, `UPDATE factors SET step = ?, used = ? WHERE user_id = ? AND id = ? AND step < ?`, step, time.Now().Unix(), u.id, app.ID, step)
		spent = rows > 0
		return err
	})
	return spent, err
}

func (s *Store) spendRecoveryCode(ctx context.Context, u *user, code string) (spent bool, err error) {
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		rows, err := tx.Exec(ctx, `DELETE FROM factors WHERE user_id = ? AND kind = 'recovery' AND data = ?`, u.id, digest(code))
		spent = rows > 0
		if err != nil || !spent {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: u.Name, Type: "factor.recover", Target: u.Name})
	})
	if err == nil && spent {
		s.tellOfFactors(u, "A recovery code was used for")
	}
	return spent, err
}

// putRecoveryCodes replaces a user's. Each has 80 bits, so that its digest gives nothing away.
func putRecoveryCodes(ctx context.Context, tx db.Querier, userID int64) ([]string, error) {
	if err := execAll(ctx, tx, userID, `DELETE FROM factors WHERE user_id = ? AND kind = 'recovery'`); err != nil {
		return nil, err
	}
	var codes []string
	for range recoveryCodes {
		code := rand.Text()[:16]
		stored := factor{Factor: api.Factor{Kind: recoveryFactor}, data: digest(code)}
		if err := stored.insert(ctx, tx, userID, 0); err != nil {
			return nil, err
		}
		codes = append(codes, strings.ToLower(code[:4]+"-"+code[4:8]+"-"+code[8:12]+"-"+code[12:]))
	}
	return codes, nil
}

// NewRecoveryCodes replaces the caller's.
func (s *Store) NewRecoveryCodes(ctx context.Context, caller *Caller) (recovery api.RecoveryCodes, err error) {
	h, err := s.changerOf(ctx, caller)
	if err != nil {
		return recovery, err
	}
	if len(h.factors) == 0 {
		return recovery, index.Errorf(index.Conflict, "recovery codes come with a second factor; set one up with `granary second-factor add`")
	}
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		if recovery.Codes, err = putRecoveryCodes(ctx, tx, h.id); err != nil {
			return err
		}
		return record(ctx, tx, audit.Row{Actor: h.Name, Type: "factor.renew", Target: h.Name})
	})
	if err == nil {
		s.tellOfFactors(h.user, "New recovery codes were made for")
	}
	return recovery, err
}

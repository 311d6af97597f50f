package factors

import (
	"context"
	"crypto/rand"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

const recoveryCodes = 10

func (s *Service) spendRecoveryCode(ctx context.Context, u *userdb.User, code string) (spent bool, err error) {
	err = s.db.Write(ctx, func(tx db.Querier) (err error) {
		spent, err = userdb.SpendRecoveryCode(ctx, tx, u.ID, code)
		if err != nil || !spent {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: u.Name, Type: "factor.recover", Target: u.Name})
	})
	if err == nil && spent {
		s.tell(u, "A recovery code was used for")
	}
	return spent, err
}

// putRecoveryCodes replaces a user's. Each has 80 bits, so that its digest gives nothing away.
func putRecoveryCodes(ctx context.Context, tx db.Querier, userID int64) ([]string, error) {
	if err := userdb.DeleteRecoveryCodes(ctx, tx, userID); err != nil {
		return nil, err
	}
	var codes []string
	for range recoveryCodes {
		code := rand.Text()[:16]
		stored := userdb.Factor{Factor: api.Factor{Kind: userdb.RecoveryFactor}, Data: secret.Digest(code)}
		if err := userdb.AddFactor(ctx, tx, userID, stored, 0); err != nil {
			return nil, err
		}
		codes = append(codes, strings.ToLower(code[:4]+"-"+code[4:8]+"-"+code[8:12]+"-"+code[12:]))
	}
	return codes, nil
}

// NewRecoveryCodes replaces the caller's.
func (s *Service) NewRecoveryCodes(ctx context.Context, caller *account.Caller) (recovery api.RecoveryCodes, err error) {
	h, err := s.unlockedHolderOf(ctx, caller)
	if err != nil {
		return recovery, err
	}
	if len(h.factors) == 0 {
		return recovery, index.Errorf(index.Conflict, "recovery codes come with a second factor; set one up with `granary second-factor add`")
	}
	err = s.db.Write(ctx, func(tx db.Querier) error {
		recovery.Codes, err = putRecoveryCodes(ctx, tx, h.user.ID)
		if err != nil {
			return err
		}
		return audit.AppendPrivate(ctx, tx, audit.Row{Actor: h.user.Name, Type: "factor.renew", Target: h.user.Name})
	})
	if err == nil {
		s.tell(h.user, "New recovery codes were made for")
	}
	return recovery, err
}

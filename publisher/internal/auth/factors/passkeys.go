package factors

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/logindb"
	"github.com/granary/granary/publisher/internal/auth/secret"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// mostChallenges is how many pages of one user may wait for a passkey at once.
const mostChallenges = 20

var errPasskey = index.Errorf(api.SecondFactorRequired, "the passkey was not accepted, or the page was open for too long; try again")

// relyingParty is nil where browsers refuse passkeys: at an IP address, or over plain HTTP beyond localhost.
func (s *Service) relyingParty() *webauthn.WebAuthn {
	public, err := url.Parse(string(s.site))
	if err != nil {
		return nil
	}
	host := public.Hostname()
	local := host == "localhost" || strings.HasSuffix(host, ".localhost")
	if net.ParseIP(host) != nil || public.Scheme != "https" && !local {
		return nil
	}
	party, err := webauthn.New(&webauthn.Config{RPID: host, RPDisplayName: host, RPOrigins: []string{public.Scheme + "://" + public.Host}})
	if err != nil {
		s.log.Warn("passkeys cannot be used at the public URL", "error", err)
		return nil
	}
	return party
}

// passkeyUser implements webauthn.User.
type passkeyUser struct {
	name        string
	ids         []string // of the factors, beside credentials
	credentials []webauthn.Credential
}

func newPasskeyUser(u *userdb.User, held []userdb.Factor) (passkeyUser, error) {
	p := passkeyUser{name: u.Name}
	for _, f := range ofKind(held, userdb.PasskeyFactor) {
		var credential webauthn.Credential
		if err := json.Unmarshal([]byte(f.Data), &credential); err != nil {
			return p, fmt.Errorf("a stored passkey of %s: %w", u.Name, err)
		}
		p.ids = append(p.ids, f.ID)
		p.credentials = append(p.credentials, credential)
	}
	return p, nil
}

func (p passkeyUser) WebAuthnID() []byte                         { return []byte(secret.Digest(p.name)[:32]) }
func (p passkeyUser) WebAuthnName() string                       { return p.name }
func (p passkeyUser) WebAuthnDisplayName() string                { return p.name }
func (p passkeyUser) WebAuthnCredentials() []webauthn.Credential { return p.credentials }

// keepChallenge stores a ceremony until the browser answers it.
func (s *Service) keepChallenge(ctx context.Context, u *userdb.User, session *webauthn.SessionData) error {
	return s.db.WriteLazily(ctx, func(tx db.Querier) error {
		if err := logindb.DeleteSurplusTickets(ctx, tx, logindb.PasskeyTicket, u.ID, mostChallenges); err != nil {
			return err
		}
		waiting := logindb.Ticket{Kind: logindb.PasskeyTicket, UserID: u.ID, Data: string(audit.JSON(session))}
		_, err := logindb.PutTicket(ctx, tx, waiting, session.Challenge, time.Now().Add(logindb.LoginLasts))
		return err
	})
}

// spendChallenge returns a user's ceremony, once.
func (s *Service) spendChallenge(ctx context.Context, u *userdb.User, challenge string) (session webauthn.SessionData, err error) {
	err = s.db.Write(ctx, func(tx db.Querier) error {
		waiting, err := logindb.FindTicket(ctx, tx, logindb.PasskeyTicket, challenge)
		if errors.Is(err, logindb.ErrStaleLink) || err == nil && waiting.UserID != u.ID {
			return errPasskey
		}
		if err != nil {
			return err
		}
		if _, err := logindb.SpendTicket(ctx, tx, logindb.PasskeyTicket, challenge); err != nil {
			return err
		}
		return json.Unmarshal([]byte(waiting.Data), &session)
	})
	return session, err
}

// BeginPasskey returns, as JSON, the options with which a browser makes a passkey. They are
// empty where browsers refuse passkeys.
func (s *Service) BeginPasskey(ctx context.Context, caller *account.Caller) (string, error) {
	h, err := s.unlockedHolderOf(ctx, caller)
	party := s.relyingParty()
	if err != nil || party == nil {
		return "", err
	}
	owner, err := newPasskeyUser(h.user, h.factors)
	if err != nil {
		return "", err
	}
	options, session, err := party.BeginRegistration(owner,
		webauthn.WithExclusions(webauthn.Credentials(owner.credentials).CredentialDescriptors()),
		webauthn.WithResidentKeyRequirement(protocol.ResidentKeyRequirementPreferred))
	if err != nil {
		return "", err
	}
	return string(audit.JSON(options.Response)), s.keepChallenge(ctx, h.user, session)
}

// AddPasskey takes the browser's answer to [Service.BeginPasskey].
func (s *Service) AddPasskey(ctx context.Context, caller *account.Caller, label, answer string) (api.RecoveryCodes, error) {
	var none api.RecoveryCodes
	h, err := s.unlockedHolderOf(ctx, caller)
	if err != nil {
		return none, err
	}
	if err := account.CheckText("a label", label, 200); err != nil {
		return none, err
	}
	party := s.relyingParty()
	parsed, err := protocol.ParseCredentialCreationResponseBytes([]byte(answer))
	if err != nil || party == nil {
		return none, errPasskey
	}
	session, err := s.spendChallenge(ctx, h.user, parsed.Response.CollectedClientData.Challenge)
	if err != nil {
		return none, err
	}
	credential, err := party.CreateCredential(passkeyUser{name: h.user.Name}, session, parsed)
	if err != nil {
		s.log.Warn("a new passkey was refused", "user", h.user.Name, "error", err)
		return none, errPasskey
	}
	passkey := userdb.Factor{Factor: api.Factor{Kind: userdb.PasskeyFactor, Label: label}, Data: string(audit.JSON(credential))}
	return s.add(ctx, h, passkey, 0)
}

// askPasskey returns, as JSON, the options with which a browser shows one of a user's passkeys, or "".
func (s *Service) askPasskey(ctx context.Context, u *userdb.User, held []userdb.Factor) (string, error) {
	owner, err := newPasskeyUser(u, held)
	party := s.relyingParty()
	if err != nil || party == nil || len(owner.credentials) == 0 {
		return "", err
	}
	options, session, err := party.BeginLogin(owner)
	if err != nil {
		return "", err
	}
	return string(audit.JSON(options.Response)), s.keepChallenge(ctx, u, session)
}

func (s *Service) checkPasskey(ctx context.Context, u *userdb.User, held []userdb.Factor, answer string) error {
	owner, err := newPasskeyUser(u, held)
	if err != nil {
		return err
	}
	party := s.relyingParty()
	parsed, err := protocol.ParseCredentialRequestResponseBytes([]byte(answer))
	if err != nil || party == nil {
		return errPasskey
	}
	session, err := s.spendChallenge(ctx, u, parsed.Response.CollectedClientData.Challenge)
	if err != nil {
		return err
	}
	credential, err := party.ValidateLogin(owner, session, parsed)
	if err != nil || credential.Authenticator.CloneWarning {
		s.log.Warn("a passkey was refused, or its counter went back", "user", u.Name, "error", err)
		return errPasskey
	}
	at := slices.IndexFunc(owner.credentials, func(c webauthn.Credential) bool { return bytes.Equal(c.ID, credential.ID) })
	return s.db.Write(ctx, func(tx db.Querier) error {
		return userdb.MarkPasskeyUsed(ctx, tx, u.ID, owner.ids[at], string(audit.JSON(credential)))
	})
}

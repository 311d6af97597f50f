package account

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
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// mostChallenges is how many pages of one user may wait for a passkey at once.
const mostChallenges = 20

var errPasskey = index.Errorf(api.SecondFactorRequired, "the passkey was not accepted, or the page was open for too long; try again")

// relyingParty is nil where browsers refuse passkeys: at an IP address, or over plain HTTP beyond localhost.
func (s *Store) relyingParty() *webauthn.WebAuthn {
	public, err := url.Parse(s.URL)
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
		s.Log.Warn("passkeys cannot be used at the public URL", "error", err)
		return nil
	}
	return party
}

// passkeyUser implements webauthn.User.
type passkeyUser struct {
	*user
	ids         []string // of the factors, beside credentials
	credentials []webauthn.Credential
}

func newPasskeyUser(u *user, factors []factor) (passkeyUser, error) {
	p := passkeyUser{user: u}
	for _, f := range ofKind(factors, passkeyFactor) {
		var credential webauthn.Credential
		if err := json.Unmarshal([]byte(f.data), &credential); err != nil {
			return p, fmt.Errorf("a stored passkey of %s: %w", u.Name, err)
		}
		p.ids, p.credentials = append(p.ids, f.ID), append(p.credentials, credential)
	}
	return p, nil
}

func (p passkeyUser) WebAuthnID() []byte                         { return []byte(digest(p.Name)[:32]) }
func (p passkeyUser) WebAuthnName() string                       { return p.Name }
func (p passkeyUser) WebAuthnDisplayName() string                { return p.Name }
func (p passkeyUser) WebAuthnCredentials() []webauthn.Credential { return p.credentials }

// keepChallenge stores a ceremony until the browser answers it.
func (s *Store) keepChallenge(ctx context.Context, u *user, session *webauthn.SessionData) error {
	return s.DB.WriteLazily(ctx, func(tx db.Querier) error {
		if _, err := tx.Exec(ctx, `DELETE FROM tickets WHERE hash IN
			(SELECT hash FROM tickets WHERE user_id = ? AND kind = ? ORDER BY expires DESC LIMIT 10 OFFSET ?)`, u.id, passkeyTicket, mostChallenges); err != nil {
			return err
		}
		waiting := ticket{kind: passkeyTicket, userID: u.id, data: string(audit.JSON(session))}
		_, err := waiting.put(ctx, tx, session.Challenge, time.Now().Add(loginLasts))
		return err
	})
}

// spendChallenge returns a user's ceremony, once.
func (s *Store) spendChallenge(ctx context.Context, u *user, challenge string) (session webauthn.SessionData, err error) {
	err = s.DB.Write(ctx, func(tx db.Querier) error {
		waiting, err := findTicket(ctx, tx, passkeyTicket, challenge)
		if errors.Is(err, errStaleLink) || err == nil && waiting.userID != u.id {
			return errPasskey
		}
		if err != nil {
			return err
		}
		if _, err := spendTicket(ctx, tx, passkeyTicket, challenge); err != nil {
			return err
		}
		return json.Unmarshal([]byte(waiting.data), &session)
	})
	return session, err
}

// BeginPasskey returns, as JSON, the options with which a browser makes a passkey. They are
// empty where browsers refuse passkeys.
func (s *Store) BeginPasskey(ctx context.Context, caller *Caller) (string, error) {
	h, err := s.changerOf(ctx, caller)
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

// AddPasskey takes the browser's answer to [Store.BeginPasskey].
func (s *Store) AddPasskey(ctx context.Context, caller *Caller, label, answer string) (api.RecoveryCodes, error) {
	var none api.RecoveryCodes
	h, err := s.changerOf(ctx, caller)
	if err != nil {
		return none, err
	}
	if err := checkText("a label", label, 200); err != nil {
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
	credential, err := party.CreateCredential(passkeyUser{user: h.user}, session, parsed)
	if err != nil {
		s.Log.Warn("a new passkey was refused", "user", h.Name, "error", err)
		return none, errPasskey
	}
	return s.addFactor(ctx, h, factor{Factor: api.Factor{Kind: passkeyFactor, Label: label}, data: string(audit.JSON(credential))}, 0)
}

// askPasskey returns, as JSON, the options with which a browser shows one of a user's passkeys, or "".
func (s *Store) askPasskey(ctx context.Context, u *user, factors []factor) (string, error) {
	owner, err := newPasskeyUser(u, factors)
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

func (s *Store) checkPasskey(ctx context.Context, u *user, factors []factor, answer string) error {
	owner, err := newPasskeyUser(u, factors)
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
		s.Log.Warn("a passkey was refused, or its counter went back", "user", u.Name, "error", err)
		return errPasskey
	}
	at := slices.IndexFunc(owner.credentials, func(c webauthn.Credential) bool { return bytes.Equal(c.ID, credential.ID) })
	return s.DB.Write(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `UPDATE factors SET data = ?, used = ? WHERE user_id = ? AND id = ?`,
			string(audit.JSON(credential)), time.Now().Unix(), u.id, owner.ids[at])
		return err
	})
}

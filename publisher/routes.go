package publisher

import (
	"context"
	"time"

	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/ecosystem/ecosystems"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/http/request"
	"github.com/granary/granary/publisher/internal/http/routes"
)

// setUpRoutes builds the JSON API and each ecosystem's routes.
func (s *Service) setUpRoutes(context.Context) error {
	s.auth = &request.Authenticator{Verify: s.syncAfter(s.accounts.authn.Verify), Proxies: s.policy.Server.TrustedProxies}
	s.guard = &fair.Guard{Stall: time.Duration(s.policy.Limits.Stall), Connections: s.policy.Limits.Connections, Address: s.auth.Address}
	s.api = httpapi.New(s.auth, s.log, s.accounts.readOnly.Writable)
	routes.Publish(s.api, routes.Uploads{Access: s.access, Limits: s.policy.Limits, Stage: s.staging.Stage, Publish: s.registry.Publish})
	routes.Edits(s.api, s.access, s.registry)
	routes.Lookups(s.api, s.views)
	s.addAccountRoutes()
	routes.Indexes(s.api, s.indexes)
	routes.Transactions(s.api, s.transactions)
	routes.Questions(s.api, s.questions)
	routes.Signatures(s.api, s.registry)
	s.addEcosystemRoutes()
	return nil
}

func (s *Service) addAccountRoutes() {
	a := s.accounts
	routes.Logins(s.api, a.logins, a.passwords, a.users, a.authn)
	routes.Identities(s.api, a.identities)
	routes.Factors(s.api, a.factors)
	routes.Tokens(s.api, a.tokens)
	routes.OwnAccount(s.api, a.users, a.logins, a.passwords, a.signOns)
	routes.CI(s.api, a.trusted, a.toolConfigs)
	routes.Users(s.api, a.users, a.factors, a.signOns)
	routes.Administration(s.api, a.logins, a.signOns, a.readOnly)
	routes.AuditLog(s.api, a.auditLog)
	routes.Status(s.api, s.status)
}

// toolLogins joins the accounts' parts that a tool's own login command uses.
type toolLogins struct {
	*logins.Service
	*authn.Authenticator
	passwords *passwords.Service
}

func (l toolLogins) PasswordLogin(ctx context.Context, caller *account.Caller, given api.PasswordLogin) (api.Token, error) {
	return l.passwords.PasswordLogin(ctx, caller, given)
}

func (s *Service) addEcosystemRoutes() {
	a := s.accounts
	service := &ecosystem.Service{
		PublicURL: s.url,
		Limits:    s.policy.Limits,
		Access:    s.access,
		Spool:     s.staging,
		Writer:    s.registry,
		Owners:    s.registry,
		Searcher:  s.views,
		Logins:    toolLogins{a.logins, a.authn, a.passwords},
	}
	s.ecosystems = map[string]ecosystem.Routes{}
	for _, e := range ecosystems.All(s.policy.Upstream) {
		if e.NewRoutes != nil {
			s.ecosystems[e.Format] = e.NewRoutes(service)
		}
	}
}

// verifyFunc returns the caller that a credential stands for.
type verifyFunc = func(ctx context.Context, secret, address string) (*account.Caller, error)

// syncAfter has each valid credential bring all indexes up to date: what a request with a token
// may do can depend on indexes that it does not name.
func (s *Service) syncAfter(verify verifyFunc) verifyFunc {
	hub := s.hub
	return func(ctx context.Context, secret, address string) (*account.Caller, error) {
		caller, err := verify(ctx, secret, address)
		if err == nil {
			_ = hub.Sync(ctx) // an index that cannot be followed fails the requests that name it
		}
		return caller, err
	}
}

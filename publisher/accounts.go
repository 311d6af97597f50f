package publisher

import (
	"context"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/auditlog"
	"github.com/granary/granary/publisher/internal/auth/authn"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/identities"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/ratelimit"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/signon"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/auth/toolconfig"
	"github.com/granary/granary/publisher/internal/auth/trusted"
	"github.com/granary/granary/publisher/internal/auth/upkeep"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/routes"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/write/approval"
)

// These name the fields of [accounts] whose methods other parts call.
type (
	identityService = identities.Service
	userService     = users.Service
	loginService    = logins.Service
	passwordService = passwords.Service
)

// accounts is the parts under internal/auth.
type accounts struct {
	// These need no index.
	*readonly.Switch
	*ratelimit.Quotas
	*authn.Authenticator
	*identityService
	*userService
	*loginService
	*passwordService
	providers *signon.Providers
	signOns   *sso.Service
	factors   *factors.Service

	// These need the rights to indexes.
	tokens      *tokens.Service
	trusted     *trusted.Service
	toolConfigs *toolconfig.Service

	auditLog *auditlog.Service // needs the hooks
}

// RevokeIndexTokens ends the tokens that name an index, in the transaction that deletes it.
func (*accounts) RevokeIndexTokens(ctx context.Context, tx db.Querier, actor, indexName string) error {
	return userdb.RevokeIndexTokens(ctx, tx, actor, indexName)
}

// openAccounts builds the parts that need no index.
func (s *Service) openAccounts(context.Context) error {
	rules := &s.policy.Accounts
	providers, err := signon.New(*rules, s.log)
	if err != nil {
		return err
	}
	site := account.Site(s.url)
	s.mail = &mail.Sender{Settings: rules.Mail, Outbox: s.folder.Path("outbox")}
	queue := mail.NewQueue(s.mail, s.log)
	readOnly := readonly.New(s.db, s.policy.Server.ReadOnly)
	quotas := ratelimit.NewQuotas(s.db, rules.RateLimits)

	a := &accounts{Switch: readOnly, Quotas: quotas, providers: providers}
	a.signOns = sso.New(s.db, rules, providers, s.secrets, readOnly, quotas, s.log)
	a.Authenticator = authn.New(s.db, rules, a.signOns.Bearer, s.log)
	a.identityService = identities.New(s.db, s.policy, readOnly, quotas, queue, site)
	a.userService = users.New(s.db, rules, readOnly, quotas, queue, site, approval.StrikeVotes)
	a.factors = factors.New(s.db, &rules.Users, s.secrets, readOnly, quotas, queue, site, s.log)
	a.passwordService = passwords.New(s.db, rules, a.factors, readOnly, quotas, queue, site, s.log)
	a.loginService = logins.New(s.db, rules, providers, a.signOns, a.factors, readOnly, quotas, queue, site)
	s.accounts = a

	s.inBackground(func(ctx context.Context) { upkeep.Run(ctx, s.db, a.Authenticator, queue, s.log) })
	s.inBackground(a.signOns.FollowTeams)
	s.inBackground(a.signOns.FollowProviders)
	return nil
}

// setUpTokens builds the parts that bind a token to indexes.
func (s *Service) setUpTokens(reads tokens.ReadsIndex, manages tokens.ManagesIndex) {
	a := s.accounts
	site := account.Site(s.url)
	a.tokens = tokens.New(s.db, &s.policy.Users, a.Switch, a.Quotas, a.Authenticator, reads, manages)
	a.trusted = trusted.New(s.db, &s.policy.Accounts, a.providers.CI, a.Switch, a.Quotas, a.Authenticator, site, reads)
	a.toolConfigs = toolconfig.New(a.Authenticator, a.passwordService, a.tokens, a.Switch, site, reads)
}

func (s *Service) setUpAuditLog(floor auditlog.Floor) {
	packages := auditlog.Packages{Spellings: catalog.Spellings, Questions: approval.QuestionsAbout}
	s.accounts.auditLog = auditlog.New(s.db, s.accounts.Switch, s.accounts.Authenticator, packages, floor)
}

func (s *Service) addAccountRoutes() {
	a := s.accounts
	routes.Logins(s.api, a.loginService, a.passwordService, a.userService, a.Authenticator)
	routes.Identities(s.api, a.identityService)
	routes.Factors(s.api, a.factors)
	routes.Tokens(s.api, a.tokens)
	routes.OwnAccount(s.api, a.userService, a.loginService, a.passwordService, a.signOns)
	routes.CI(s.api, a.trusted, a.toolConfigs)
	routes.Users(s.api, a.userService, a.factors, a.signOns)
	routes.Administration(s.api, a.loginService, a.signOns, a.Switch)
	routes.AuditLog(s.api, a.auditLog)
	routes.Status(s.api, s.status)
}

// setUpAccounts runs before the indexes and the hooks are set up, so it reaches those through closures.
func (s *Service) setUpAccounts(context.Context) error {
	reads := func(ctx context.Context, caller *account.Caller, name string) (*index.Settings, error) {
		x, err := s.registry.Readable(ctx, caller, name)
		if err != nil {
			return nil, err
		}
		return x.Settings(), nil
	}
	manages := func(ctx context.Context, caller *account.Caller, name string) bool {
		return s.indexes.Manages(ctx, caller, name)
	}
	s.setUpTokens(reads, manages)
	s.setUpAuditLog(func(ctx context.Context, q db.Querier) (int64, error) { return s.hooks.Floor(ctx, q) })
	s.addAccountRoutes()
	return nil
}

func (s *Service) warnWithoutAdmin(ctx context.Context) {
	hasAdmin, err := userdb.HasAdmin(ctx, s.db)
	if err == nil && !hasAdmin {
		s.log.Warn("this registry has no admin yet; make one, also while it runs, with: " +
			"granary init --data " + string(s.folder) + " --admin-email ADDRESS")
	}
}

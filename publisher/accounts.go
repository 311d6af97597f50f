package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/auth/access"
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
	"github.com/granary/granary/publisher/internal/ops/delivery"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/write/approval"
)

// accounts is the parts under internal/auth that need no index, and then those that do.
type accounts struct {
	readOnly   *readonly.Switch
	quotas     *ratelimit.Quotas
	authn      *authn.Authenticator
	identities *identities.Service
	users      *users.Service
	logins     *logins.Service
	passwords  *passwords.Service
	providers  *signon.Providers
	signOns    *sso.Service
	factors    *factors.Service
	auditLog   *auditlog.Service

	tokens      *tokens.Service
	trusted     *trusted.Service
	toolConfigs *toolconfig.Service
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

	a := &accounts{readOnly: readOnly, quotas: quotas, providers: providers}
	a.signOns = sso.New(s.db, rules, providers, s.secrets, readOnly, quotas, s.log)
	a.authn = authn.New(s.db, rules, a.signOns.Bearer, s.log)
	a.identities = identities.New(s.db, s.policy, readOnly, quotas, queue, site)
	a.users = users.New(s.db, rules, readOnly, quotas, queue, site, approval.StrikeVotes)
	a.factors = factors.New(s.db, &rules.Users, s.secrets, readOnly, quotas, queue, site, s.log)
	a.passwords = passwords.New(s.db, rules, a.factors, readOnly, quotas, queue, site, s.log)
	a.logins = logins.New(s.db, rules, providers, a.signOns, a.factors, readOnly, quotas, queue, site)
	packages := auditlog.Packages{Spellings: catalog.Spellings, Questions: approval.QuestionsAbout}
	a.auditLog = auditlog.New(s.db, readOnly, a.authn, packages, delivery.AuditFloor(s.policy.Hooks()))
	s.accounts = a

	s.inBackground(func(ctx context.Context) { upkeep.Run(ctx, s.db, a.authn, queue, s.log) })
	s.inBackground(a.signOns.FollowTeams)
	s.inBackground(a.signOns.FollowProviders)
	return nil
}

// setUpAccess builds the rights to indexes, and the parts that bind a token to some.
func (s *Service) setUpAccess(context.Context) error {
	a := s.accounts
	s.access = access.New(access.Options{DB: s.db, Indexes: s.hub, Writable: a.readOnly.Writable, Throttle: a.quotas.Throttle})
	reads := s.access.ReadableSettings
	site := account.Site(s.url)
	a.tokens = tokens.New(s.db, &s.policy.Users, a.readOnly, a.quotas, a.authn, reads, s.access.Manages)
	a.trusted = trusted.New(s.db, &s.policy.Accounts, a.providers.CI, a.readOnly, a.quotas, a.authn, site, reads)
	a.toolConfigs = toolconfig.New(a.authn, a.passwords, a.tokens, a.readOnly, site, reads)
	return nil
}

func (s *Service) warnWithoutAdmin(ctx context.Context) {
	hasAdmin, err := userdb.HasAdmin(ctx, s.db)
	if err == nil && !hasAdmin {
		s.log.Warn("this registry has no admin yet; make one, also while it runs, with: " +
			"granary init --data " + string(s.folder) + " --admin-email ADDRESS")
	}
}

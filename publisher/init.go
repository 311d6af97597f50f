package publisher

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/signer"
)

// InitOptions says who the first admin is.
type InitOptions struct {
	AdminEmail string
	AdminName  string // by default, admin
	Identities []string
	Password   string
	// AskPassword, if set, is called when a password is needed and none was given.
	// Without one either way, it is generated.
	AskPassword func() (string, error)
	// Force promotes a user, resets an admin's password, or adds an admin beside others.
	Force bool
	// Preset, if set, names a short policy to write first: team.
	Preset string
}

// Initialized is what the first admin needs.
type Initialized struct {
	Token    string `json:"token"` // a login token
	Trust    string `json:"trust"` // the path of the trust root
	User     string `json:"user"`
	Password string `json:"password,omitempty"` // only if it was generated just now
	// PasswordKept tells that the admin has another password than the one given.
	PasswordKept bool `json:"passwordKept,omitempty"`
	// Policy is the file of [InitOptions.Preset].
	Policy string `json:"policy,omitempty"`
	// Link, from [Service.Demo], logs a browser in. Outbox is where its mails go, without a mail server.
	Link   string `json:"link,omitempty"`
	Outbox string `json:"outbox,omitempty"`
}

// Init sets up a data folder and its first admin. Done again, it only gives a new login
// token. It also works while a service runs on the folder.
func Init(ctx context.Context, config Config, options InitOptions) (_ *Initialized, err error) {
	if options.Preset != "" {
		config.PolicyFile, err = policy.WritePreset(options.Preset, config.PolicyFile, config.Data)
		if err != nil {
			return nil, err
		}
	}
	p, err := config.policy()
	if err != nil {
		return nil, err
	}
	// Opening the whole service would rewrite the tree for a public URL that only `serve` knows.
	opener := Open
	if isSetUp(p) {
		opener = openAccounts
	}
	s, err := opener(ctx, config)
	if err != nil {
		return nil, err
	}
	result, err := s.bootstrap(ctx, options)
	if err == nil && options.Preset != "" {
		result.Policy = config.PolicyFile
	}
	return result, errors.Join(err, s.Close())
}

// isSetUp reports whether a service has opened the data folder before.
func isSetUp(p *policy.Policy) bool {
	folder := layout.Folder(p.Server.Data)
	if p.Cluster.On() {
		return exists(trustFile(folder))
	}
	return exists(folder.Database()) && exists(folder.BaseURL())
}

func trustFile(folder layout.Folder) string {
	return filepath.Join(string(folder.Keys()), signer.RootFile(1))
}

// openAccounts opens nothing but the database, which several processes may share.
func openAccounts(ctx context.Context, config Config) (*Service, error) {
	p, err := config.policy()
	if err != nil {
		return nil, err
	}
	s := &Service{policy: p, log: config.logger(p), folder: layout.Folder(p.Server.Data), stopChores: func() {}}
	if !p.Cluster.On() {
		err = checkNotClustered(s.folder)
	}
	if err == nil {
		err = s.openDatabase(ctx)
	}
	if err != nil {
		return nil, err
	}
	s.accounts = &accounts{readOnly: readonly.New(s.db, p.Server.ReadOnly)}
	return s, nil
}

func (s *Service) bootstrap(ctx context.Context, options InitOptions) (*Initialized, error) {
	admin, err := users.Bootstrap(ctx, s.db, &s.policy.Accounts, users.FirstAdmin{
		Name: options.AdminName, Email: options.AdminEmail, Identities: options.Identities,
		Password: options.Password, AskPassword: options.AskPassword, Force: options.Force,
	})
	if err != nil {
		return nil, err
	}
	trust, err := filepath.Abs(trustFile(s.folder))
	return &Initialized{Token: admin.Token, Trust: trust, User: admin.User, Password: admin.Password, PasswordKept: admin.PasswordKept}, err
}

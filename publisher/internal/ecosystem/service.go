package ecosystem

import (
	"context"
	"io"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Service is all that an ecosystem's routes can ask of the registry. Each call checks the caller's rights.
type Service struct {
	PublicURL string // without a final slash
	Limits    policy.Limits
	Access
	Spool
	Writer
	Owners
	Searcher
	Logins
}

// Access is the rights to indexes. Routes call Admit before they read an upload.
type Access interface {
	Readable(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)
	Admit(ctx context.Context, caller *account.Caller, indexName string) error
	MayChange(ctx context.Context, caller *account.Caller, scope account.Scope) error
}

// Spool takes an upload to disk. Its caller discards the file.
type Spool interface {
	Stage(content io.Reader) (*blob.Staged, error)
}

// Writer publishes and edits packages, as [registry.Registry] does.
type Writer interface {
	Publish(ctx context.Context, caller *account.Caller, indexName string, upload registry.Upload) (client.Receipt, error)
	Submit(ctx context.Context, caller *account.Caller, indexName string, write registry.Write) (*registry.Result, error)
	Own(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (views.Found, error)
	GoesPrivate(ctx context.Context, caller *account.Caller, indexName string, rules index.Rules, name string) (bool, error)
}

// Owners is the members of the identity that owns a package.
type Owners interface {
	OwnersOf(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref) (string, []account.Member, error)
	SetOwner(ctx context.Context, caller *account.Caller, indexName string, ref index.Ref, user string, add bool) (string, error)
}

// Searcher finds packages.
type Searcher interface {
	Search(ctx context.Context, caller *account.Caller, query views.Query) ([]catalog.Package, int, error)
}

// Logins is what a client's own login command needs of the accounts.
type Logins interface {
	StartBrowserLogin(ctx context.Context, caller *account.Caller, tool string) (api.Login, error)
	PollLogin(ctx context.Context, secret string) (*api.Token, error)
	PasswordLogin(ctx context.Context, caller *account.Caller, given api.PasswordLogin) (api.Token, error)
	Verify(ctx context.Context, secret, address string) (*account.Caller, error)
	Logout(ctx context.Context, caller *account.Caller) error
}

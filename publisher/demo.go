package publisher

import (
	"bytes"
	"context"
	"embed"
	"io/fs"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/write/registry"
)

//go:embed examples
var examples embed.FS

// Demo gives a fresh registry an admin, the identity acme and a few example packages.
// Since a release is for ever, it refuses a registry that is in real use.
func (s *Service) Demo(ctx context.Context) (*Initialized, error) {
	marker := s.folder.Path("demo")
	if _, err := os.Stat(marker); err != nil {
		used, err := userdb.HasUsers(ctx, s.db)
		if err != nil {
			return nil, err
		}
		if used || s.holdsPackages(ctx) {
			return nil, index.Errorf(index.Conflict,
				"%s is in use, and --demo would publish examples into it for good; leave out --demo, or give another folder with --data", s.folder)
		}
		if err := disk.WriteFile(marker, nil, 0o600); err != nil {
			return nil, err
		}
	}
	admin, err := s.bootstrap(ctx, InitOptions{AdminEmail: "admin@example.com", Identities: []string{"acme"}})
	if err != nil {
		return nil, err
	}
	caller, err := s.accounts.authn.Verify(ctx, admin.Token, "")
	if err != nil {
		return nil, err
	}
	admin.Link, err = s.accounts.logins.DemoLink(ctx, caller)
	if err != nil {
		return nil, err
	}
	if s.policy.Mail.Host == "" {
		admin.Outbox = s.mail.Outbox
	}
	folders, err := fs.Glob(examples, "examples/*")
	for _, folder := range folders {
		if err == nil {
			err = s.publishExample(ctx, caller, folder)
		}
	}
	return admin, err
}

func (s *Service) holdsPackages(ctx context.Context) bool {
	for _, x := range s.hub.All() {
		count, err := catalog.Catalog{DB: s.db}.Count(ctx, x.Name)
		if err != nil || count > 0 {
			return true
		}
	}
	return false
}

func (s *Service) publishExample(ctx context.Context, caller *account.Caller, folder string) error {
	project, err := fs.Sub(examples, folder)
	if err != nil {
		return err
	}
	var archive bytes.Buffer
	packed, err := generic.Format{}.Pack(project, "", &archive)
	if err != nil {
		return err
	}
	staged, err := s.staging.Stage(&archive)
	if err != nil {
		return err
	}
	defer staged.Discard()
	_, err = s.registry.Publish(ctx, caller, index.Main, registry.Upload{FileName: packed.FileName, Archive: staged})
	if code := index.CodeOf(err); code == index.Conflict || code == index.Gone {
		return nil // whoever tried the demo has changed it since
	}
	return err
}

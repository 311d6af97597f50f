package publisher

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/granary/granary/signer"
)

// InitOptions says who the first admin is.
type InitOptions struct {
	AdminEmail string
	Identities []string
}

// Initialized is what the first admin needs.
type Initialized struct {
	Token string `json:"token"` // a login token
	Trust string `json:"trust"` // the path of the trust root
}

// Init sets up a data folder and its first admin.
func Init(ctx context.Context, config Config, options InitOptions) (*Initialized, error) {
	s, err := Open(ctx, config)
	if err != nil {
		return nil, err
	}
	result, err := s.bootstrap(ctx, options)
	return result, errors.Join(err, s.Close())
}

func (s *Service) bootstrap(ctx context.Context, options InitOptions) (*Initialized, error) {
	token, err := s.accounts.Bootstrap(ctx, options.AdminEmail, options.Identities)
	if err != nil {
		return nil, err
	}
	trust, err := filepath.Abs(filepath.Join(string(s.folder.Keys()), signer.RootFile(1)))
	return &Initialized{Token: token, Trust: trust}, err
}

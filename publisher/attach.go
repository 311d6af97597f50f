package publisher

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/cluster"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/local"
)

// idleService returns a service with nothing open. In a cluster it gets a folder of its own.
func idleService(p *policy.Policy) (*Service, error) {
	s := &Service{
		policy:     p,
		log:        slog.New(slog.DiscardHandler),
		folder:     layout.Folder(p.Server.Data),
		url:        publicURL(p, p.Server.Listen),
		idle:       true,
		stopChores: func() {},
	}
	if !p.Cluster.On() {
		return s, nil
	}
	dir, err := os.MkdirTemp("", "granary-")
	s.folder = layout.Folder(dir)
	s.onClose(func() error { return os.RemoveAll(dir) })
	return s, err
}

// attached is a registry's stores, as a command sees them beside a running service.
type attached struct {
	*Service
	backend backend
	cluster *cluster.Backend // nil on one machine
}

// attach takes no lock, and fails if there is no registry.
func attach(ctx context.Context, p *policy.Policy) (*attached, error) {
	s, err := idleService(p)
	if err != nil {
		return nil, err
	}
	connect := attachFolder
	if p.Cluster.On() {
		connect = attachCluster
	}
	r, err := connect(ctx, s)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return r, nil
}

func attachFolder(_ context.Context, s *Service) (*attached, error) {
	if err := checkNotClustered(s.folder); err != nil {
		return nil, err
	}
	if _, err := Data(s.folder).Indexes(); err != nil {
		return nil, err
	}
	return &attached{Service: s, backend: local.Attach(s.folder)}, nil
}

func attachCluster(ctx context.Context, s *Service) (*attached, error) {
	stores, err := s.connectCluster(ctx)
	if err != nil {
		return nil, err
	}
	names, err := stores.Indexes(ctx)
	if err != nil {
		return nil, err
	}
	if len(names) == 0 {
		return nil, index.Errorf(index.NotFound, "the cluster holds no registry; check the settings under [cluster]")
	}
	return &attached{Service: s, backend: stores, cluster: stores}, nil
}

// checkOwner keeps a command from leaving files that the service cannot read.
func (s *Service) checkOwner() error {
	if !s.policy.Cluster.On() && !ownedByCaller(s.folder.Path("indexes")) {
		return index.Errorf(index.Forbidden, "%s belongs to another user; run this as the user that the service runs as", s.folder)
	}
	return nil
}

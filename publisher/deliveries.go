package publisher

import (
	"context"

	"github.com/granary/granary/hooks/deploy"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/http/routes"
	"github.com/granary/granary/publisher/internal/ops/delivery"
	"github.com/granary/granary/publisher/internal/ops/mirrors"
)

func (s *Service) setUpDeliveries(ctx context.Context) (err error) {
	s.mirrors = mirrors.New(s.db, s.hub, s.access.Readable)
	s.hooks, err = delivery.Open(ctx, delivery.Options{
		Hooks:     s.policy.Hooks(),
		DB:        s.db,
		Indexes:   s.hub,
		Blobs:     s.blobs,
		Accounts:  s.accounts.identities,
		Mail:      s.mail,
		Log:       s.log,
		URL:       s.url,
		Work:      s.folder.Path("deploys"),
		Clustered: s.policy.Cluster.On(),
	})
	if err != nil {
		return err
	}
	routes.Mirrors(s.api, s.mirrors)
	routes.Hooks(s.api, s.hooks)
	s.inBackground(s.hooks.Run)
	return nil
}

// Deployment is a deploy to be run by hand.
type Deployment struct {
	Data    Data
	Target  deploy.Target
	Indexes []string
}

// Deployment returns the deploy of a hook in the policy. With no name it has only the data folder.
func (c Config) Deployment(hookName string) (Deployment, error) {
	p, err := c.policy()
	if err != nil {
		return Deployment{}, err
	}
	found := Deployment{Data: Data(p.Server.Data)}
	for _, hook := range p.Hooks() {
		if hook.Name == hookName {
			found.Target, found.Indexes = hook.Target, hook.Indexes
		}
	}
	if hookName != "" && found.Target == nil {
		err = index.Errorf(index.NotFound, "the policy has no folder, bucket, git or pages hook named %q", hookName)
	}
	return found, err
}

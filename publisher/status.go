package publisher

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/userdb"
)

// Status describes a data folder, whether or not a service runs on it.
func Status(ctx context.Context, config Config) (status api.Status, err error) {
	p, err := config.policy()
	if err != nil {
		return status, err
	}
	switch {
	case p.Cluster.On():
		return status, index.Errorf(index.Invalid, "a cluster keeps its indexes in no folder; ask one of its instances, with --registry")
	case !isSetUp(p):
		return api.Status{Indexes: []api.IndexStatus{}}, nil
	}
	names, err := Data(p.Server.Data).Indexes()
	if err != nil {
		return status, err
	}
	s, err := openAccounts(ctx, config)
	if err != nil {
		return status, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	var tips []*repo.Snapshot
	for _, name := range names {
		repository, err := Data(s.folder).Repo(name)
		if err != nil {
			return status, err
		}
		s.onClose(repository.Close)
		tip, err := repository.Tip()
		if err != nil {
			return status, err
		}
		tips = append(tips, tip)
	}
	status, err = s.describe(ctx, tips)
	if err != nil {
		return status, err
	}
	status.Running, err = disk.Locked(string(s.folder))
	if status.Running {
		url, _ := os.ReadFile(s.folder.BaseURL()) // a courtesy
		status.URL = string(url)
	}
	return status, err
}

func (s *Service) status(ctx context.Context, caller *account.Caller) (api.Status, error) {
	if err := s.hub.Sync(ctx); err != nil {
		return api.Status{}, err
	}
	var tips []*repo.Snapshot
	for _, x := range s.hub.All() {
		if _, err := s.access.Readable(ctx, caller, x.Settings().Name); err == nil {
			tips = append(tips, x.Tip())
		} else if index.CodeOf(err) == "" {
			return api.Status{}, err
		}
	}
	status, err := s.describe(ctx, tips)
	status.Running, status.URL = true, s.url
	return status, err
}

func (s *Service) describe(ctx context.Context, tips []*repo.Snapshot) (status api.Status, err error) {
	status.Indexes = []api.IndexStatus{}
	for _, tip := range tips {
		status.Indexes = append(status.Indexes, api.IndexStatus{
			Name: tip.Head.Index, Private: tip.Settings().Private, Serial: tip.Head.Serial, Expires: tip.Head.Expires,
		})
	}
	slices.SortFunc(status.Indexes, func(a, b api.IndexStatus) int { return strings.Compare(a.Name, b.Name) })
	status.ReadOnly = index.CodeOf(s.accounts.readOnly.Writable(ctx)) == index.ReadOnly
	status.Bootstrapped, err = userdb.HasAdmin(ctx, s.db)
	return status, err
}

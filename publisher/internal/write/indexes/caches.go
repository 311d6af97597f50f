package indexes

import (
	"context"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// Refresh has the caches that an index is or inherits ask their upstreams again. Whoever
// manages the index or may publish to it may ask; the list of names takes the former.
func (m *Manager) Refresh(
	ctx context.Context, caller *account.Caller, name string, which api.CacheRefresh,
) (done api.CacheRefreshed, err error) {
	x, err := m.access.Readable(ctx, caller, name)
	if err != nil {
		return done, err
	}
	if m.access.Manages(ctx, caller, name) || which.Names || x.Settings().Partial() {
		_, err = m.managed(ctx, caller, name)
	} else {
		err = m.access.Admit(ctx, caller, name)
	}
	if err != nil {
		return done, err
	}
	family, err := m.access.Family(ctx, x)
	if err != nil {
		return done, err
	}
	listed := false
	for _, member := range family.Members {
		if !member.Settings().Partial() {
			continue
		}
		marked, err := m.cache.Refresh(ctx, caller.User, member, which.Packages)
		done.Indexes = append(done.Indexes, member.Name)
		done.Stale += marked
		if err == nil && which.Names {
			count, has, failed := m.cache.FetchNames(ctx, member)
			done.Names, listed, err = done.Names+count, listed || has, failed
		}
		if err != nil {
			return done, err
		}
	}
	switch {
	case done.Indexes == nil:
		return done, index.Errorf(index.Invalid, "index %s has no upstream and inherits none; to sign its head again, run `granary refresh`",
			name)
	case which.Names && !listed:
		return done, index.Errorf(index.Invalid, "only a %s upstream has a list of names, and the index %s has none",
			strings.Join(m.cache.NameListers(), " or "), name)
	}
	return done, nil
}

// Prune removes files from a cache. They are fetched again when wanted, and must be the same.
func (m *Manager) Prune(ctx context.Context, caller *account.Caller, name string, which api.CachePrune) (api.CachePruned, error) {
	x, err := m.managed(ctx, caller, name)
	switch {
	case err != nil:
		return api.CachePruned{}, err
	case !x.Settings().Partial():
		return api.CachePruned{}, index.Errorf(index.Invalid, "index %s is no cache of an upstream, so its files cannot be fetched again; "+
			"prune a base that is one", name)
	case which.Unused < 0 || which.MaxSize != nil && *which.MaxSize < 0 || which.Unused == 0 && which.MaxSize == nil:
		return api.CachePruned{}, index.Errorf(index.Invalid, "say what to prune, by age or by total size: "+
			"such as --unused 90d or --max-size 50GB")
	}
	return m.cache.Prune(ctx, caller.User, x, which)
}

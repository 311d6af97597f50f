package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/ecosystem/ecosystems"
	"github.com/granary/granary/publisher/internal/read/listing"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/catalog"
)

// reads is the parts under internal/read.
type reads struct {
	cache  *upstream.Cache
	views  *views.Views
	lister *listing.Lister
}

func (s *Service) setUpReads(context.Context) error {
	var protocols []upstream.Protocol
	for _, e := range ecosystems.All(s.policy.Upstream) {
		if e.Upstream != nil {
			protocols = append(protocols, e.Upstream)
		}
	}
	s.cache = upstream.New(upstream.Options{
		Protocols:   protocols,
		Policy:      s.policy.Upstream,
		Archives:    s.policy.Limits.Archive(),
		ReservedFor: s.policy.ReservedFor,
		Writable:    s.accounts.readOnly.Writable,
		DB:          s.db,
		Indexes:     s.hub,
		Blobs:       s.blobs,
		Secrets:     s.secrets,
		TempDir:     s.folder.Temp(),
		Shared:      s.policy.Cluster.On(),
		Log:         s.log,
	})
	s.views = views.New(views.Options{
		Access:    s.access,
		Indexes:   s.hub,
		Cache:     s.cache,
		Catalog:   catalog.Catalog{DB: s.db},
		Blobs:     s.blobs,
		PublicURL: s.url,
		Memory:    int(s.policy.Upstream.Memory / 2), // the cache has the other half
		Reserves:  len(s.policy.Reserve) > 0,
	})
	s.lister = listing.New(listing.Options{DB: s.db, Access: s.access, Indexes: s.hub})
	s.inBackground(s.cache.Run)
	s.inBackground(s.views.Run)
	return nil
}

package publisher

import (
	"context"

	"github.com/granary/granary/publisher/internal/web"
)

func (s *Service) setUpPages(context.Context) error {
	site, err := web.New(web.Options{Mux: s.pages, PublicURL: s.url, Version: Version(), Auth: s.auth, Log: s.log, Health: s.logoHealth})
	if err != nil {
		return err
	}
	s.setUpConsole(site)
	return nil
}

func (s *Service) logoHealth(context.Context) web.Health {
	for _, x := range s.hub.All() {
		if x.Fault() != nil {
			return web.Failing
		}
	}
	return web.Healthy
}

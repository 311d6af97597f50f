package publisher

import "github.com/granary/granary/publisher/internal/web"

func (s *Service) setUpConsole(*web.Site) {}

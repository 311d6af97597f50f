package publisher

import "context"

func (s *Service) setUpPages(context.Context) error { return nil }

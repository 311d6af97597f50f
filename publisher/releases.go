package publisher

import "context"

type releaseParts struct{}

func (s *Service) setUpReleases(context.Context) error { return nil }

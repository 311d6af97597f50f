package publisher

import "context"

type deliveryParts struct{}

func (s *Service) setUpDeliveries(context.Context) error { return nil }

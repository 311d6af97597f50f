package policy

// Deliveries is the settings of hooks.
type Deliveries struct{}

func defaultDeliveries() Deliveries { return Deliveries{} }

func (*Deliveries) checkDeliveries() error { return nil }

package policy

// Operations is the settings of a cluster and its upkeep.
type Operations struct{}

func defaultOperations() Operations { return Operations{} }

func (*Operations) checkOperations() error { return nil }

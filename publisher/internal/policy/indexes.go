package policy

// Indexes is the settings of indexes and upstreams.
type Indexes struct{}

func defaultIndexes() Indexes { return Indexes{} }

func (*Indexes) checkIndexes() error { return nil }

package policy

// Releases is the settings of transactions and approvals.
type Releases struct{}

func defaultReleases() Releases { return Releases{} }

func (*Releases) checkReleases() error { return nil }

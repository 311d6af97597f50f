package account

// Recall is what is stored of a caller whose write is carried out later. It is no credential.
type Recall struct {
	User     string   `json:"user"`
	Scope    Scope    `json:"scope"`
	Indexes  []string `json:"indexes,omitempty"`
	Identity string   `json:"identity,omitempty"`
	Packages []string `json:"packages,omitempty"`
}

// Recall returns what is needed to act as the caller later.
func (c *Caller) Recall() Recall {
	return Recall{c.User, c.Grant.Scope, c.Grant.Indexes, c.Grant.Identity, c.Grant.Packages}
}

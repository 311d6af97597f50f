package policy

// Accounts is the settings of logins, tokens and mail.
type Accounts struct{}

func defaultAccounts() Accounts { return Accounts{} }

func (*Accounts) checkAccounts() error { return nil }

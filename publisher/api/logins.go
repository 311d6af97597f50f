package api

// PasswordLogin logs in with a password.
type PasswordLogin struct {
	User     string `json:"user" doc:"A user name or a mail address."`
	Password string `json:"password"`
}

package account

import (
	"time"
)

// Member is a user's place in an identity.
type Member struct {
	UserID    int64     `json:"-"`
	User      string    `json:"user"`
	Role      Role      `json:"role"`
	Source    string    `json:"source,omitempty"`
	GrantedBy string    `json:"grantedBy"`
	Granted   time.Time `json:"granted"`
	Invited   bool      `json:"invited,omitempty"` // the role is not accepted yet
	Suspended bool      `json:"-"`
}

// Standing says what a member is of an identity, for a list of owners.
func (m Member) Standing(identity string) string {
	if m.Invited {
		return "invited as " + string(m.Role) + " of " + identity
	}
	return string(m.Role) + " of " + identity
}

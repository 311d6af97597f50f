package api

import (
	"time"

	"github.com/granary/granary/index"
)

// SecondFactorRequired is the code of a refusal for want of a one-time code, or for a wrong one.
const SecondFactorRequired index.Code = "second_factor_required"

// Factor is a passkey or an authenticator app.
type Factor struct {
	ID       string    `json:"id"`
	Kind     string    `json:"kind" enum:"passkey,app"`
	Label    string    `json:"label,omitempty"`
	Created  time.Time `json:"created"`
	LastUsed time.Time `json:"lastUsed,omitzero" required:"false"`
}

// Factors is a user's second factors.
type Factors struct {
	User          string   `json:"user"`
	Factors       []Factor `json:"factors"`
	RecoveryCodes int      `json:"recoveryCodes" doc:"How many are left."`
	Required      bool     `json:"required" doc:"Whether the registry requires one."`
	RequiredBy    []string `json:"requiredBy,omitempty" doc:"The user's identities that require one."`
	Unlocked      bool     `json:"unlocked" doc:"Whether this login may change them without showing one first."`
}

// AppSecret is what an authenticator app is set up with.
type AppSecret struct {
	Secret string `json:"secret"`
	URL    string `json:"url" doc:"The same as an otpauth: URL, for a QR code."`
}

// OneTimeCode is a code from an authenticator app, or a recovery code.
type OneTimeCode struct {
	OTP string `json:"otp"`
}

// RecoveryCodes is shown once. It is empty where the user keeps earlier ones.
type RecoveryCodes struct {
	Codes []string `json:"recoveryCodes"`
}

package index

import (
	"errors"
	"fmt"
	"time"
)

// Code is the stable, machine-readable kind of a refusal.
type Code string

// The codes of refusals, as the API reports them.
const (
	Invalid           Code = "invalid"
	TooLarge          Code = "too_large"
	NotFound          Code = "not_found"
	Conflict          Code = "conflict"
	Gone              Code = "revoked"
	Unauthenticated   Code = "unauthenticated"
	Forbidden         Code = "forbidden"
	InsufficientScope Code = "insufficient_scope"
	ApprovalRequired  Code = "approval_required"
	SignatureRequired Code = "signature_required"
	RateLimited       Code = "rate_limited"
	ReadOnly          Code = "read_only"
	Unavailable       Code = "unavailable"
	Untrusted         Code = "untrusted" // a signature, digest or history does not hold
)

// Error is a refusal. Its message says what is wrong, where, and how to fix it,
// and is safe to show to whoever asked.
type Error struct {
	Code       Code
	Message    string
	Scope      string        // with InsufficientScope: the scope needed
	RetryAfter time.Duration // with RateLimited or Unavailable

	cause error
}

// Errorf makes an [Error]. It wraps as fmt.Errorf does.
func Errorf(code Code, format string, args ...any) error {
	cause := fmt.Errorf(format, args...)
	return &Error{Code: code, Message: cause.Error(), cause: cause}
}

func (e *Error) Error() string { return e.Message }

func (e *Error) Unwrap() error { return e.cause }

// CodeOf returns the code of a refusal, or "" for any other error.
func CodeOf(err error) Code {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Code
	}
	return ""
}

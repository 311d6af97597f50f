// Package doctoring is the old name of package hostcheck, for the one test that still imports it.
package doctoring

import "github.com/granary/granary/cmd/internal/hostcheck"

// Outcome is [hostcheck.Outcome].
type Outcome = hostcheck.Outcome

// Finding is [hostcheck.Finding].
type Finding = hostcheck.Finding

// The outcomes.
const (
	Passed = hostcheck.Passed
	Warned = hostcheck.Warned
	Failed = hostcheck.Failed
)

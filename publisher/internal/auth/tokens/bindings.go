package tokens

import (
	"context"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// BindIndexes checks the indexes that a caller names, and returns them as a token keeps them.
func BindIndexes(ctx context.Context, reads ReadsIndex, caller *account.Caller, names []string) ([]string, error) {
	switch {
	case len(names) == 0:
		return []string{index.Main}, nil
	case len(names) > maxBindings:
		return nil, index.Errorf(index.Invalid, "a token names up to %d indexes; * is all", maxBindings)
	case slices.Contains(names, "*"):
		return nil, nil
	}
	for _, name := range names {
		_, err := reads(ctx, caller, name)
		if index.CodeOf(err) == index.NotFound {
			return nil, index.Errorf(index.NotFound, "there is no index %q that %s may read", name, caller.User)
		}
		if err != nil {
			return nil, err
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}

// CheckPatterns refuses package patterns that a token cannot keep.
func CheckPatterns(patterns []string) error {
	if len(patterns) > maxBindings {
		return index.Errorf(index.Invalid, "a token names up to %d package patterns; use * in them", maxBindings)
	}
	for _, pattern := range patterns {
		if pattern == "" || strings.Contains(pattern, " ") || !account.IsLine(pattern, 300) {
			return index.Errorf(index.Invalid, "the package pattern %q is malformed; write one like acme/* or %s", pattern, formats.Examples().Name)
		}
		if err := index.ParsePattern(pattern).CheckFormat(formats.Rules); err != nil {
			return err
		}
	}
	return nil
}

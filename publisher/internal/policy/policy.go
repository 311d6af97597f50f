// Package policy is policy.toml: every setting of the service, with its default.
// The policy.toml at the top of the repository documents each key.
package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
)

// Policy is the settings. Each embedded part holds some tables of the file.
type Policy struct {
	Core
	Accounts
	Indexes
	Releases
	Deliveries
	Operations

	// File is where the policy was read from, or "" for the defaults.
	File string `toml:"-"`
}

// Default returns the settings that hold without a file.
func Default() *Policy {
	return &Policy{Core: defaultCore(), Accounts: defaultAccounts(), Indexes: defaultIndexes(), Releases: defaultReleases()}
}

// Load reads the file given, else $GRANARY_POLICY, ./policy.toml or the one in the
// system's configuration folder. With none of those, it returns the defaults.
func Load(given string) (*Policy, error) {
	for i, file := range []string{given, os.Getenv("GRANARY_POLICY"), "policy.toml", systemFile()} {
		if file == "" {
			continue
		}
		data, err := os.ReadFile(file)
		if asked := i < 2; !asked && errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("the policy file: %w", err)
		}
		return Parse(file, data)
	}
	return Default(), nil
}

func systemFile() string {
	if runtime.GOOS == "windows" {
		return filepath.Join(os.Getenv("ProgramData"), "granary", "policy.toml")
	}
	return "/etc/granary/policy.toml"
}

// Parse reads the content of a policy file. What it leaves out keeps its default.
func Parse(file string, data []byte) (*Policy, error) {
	p := Default()
	if err := text.DecodeTOML(file, data, p); err != nil {
		return nil, err
	}
	p.File = file
	for _, check := range []func() error{p.checkCore, p.checkAccounts, p.checkIndexes, p.checkReleases, p.checkDeliveries, p.checkOperations} {
		if err := check(); err != nil {
			return nil, index.Errorf(index.Invalid, "%s: %w", file, err)
		}
	}
	return p, nil
}

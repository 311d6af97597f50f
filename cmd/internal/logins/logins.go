// Package logins keeps a user's login tokens, one owner-only file for each registry.
package logins

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

// Login is what logging in to one registry gave.
type Login struct {
	Registry string `json:"registry"`
	User     string `json:"user,omitempty"`
	Token    string `json:"token"`
}

// Store is the logins in one folder.
type Store struct{ vault disk.Vault }

// Home is the user's folder for logins, keys and what was verified: $GRANARY_HOME, else
// one in the user's configuration folder.
func Home() (string, error) {
	if home := os.Getenv("GRANARY_HOME"); home != "" {
		return home, nil
	}
	configuration, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("no folder for logins and keys (%w); set GRANARY_HOME", err)
	}
	return filepath.Join(configuration, "granary"), nil
}

// Open returns the store under [Home].
func Open() (Store, error) {
	home, err := Home()
	return Under(home), err
}

// Under returns the store under any home.
func Under(home string) Store { return Store{disk.Vault(filepath.Join(home, "logins"))} }

// fileName keeps scheme, host, port and path apart, so a token goes nowhere else.
func fileName(registry string) string {
	if u, err := url.Parse(strings.TrimSpace(registry)); err == nil {
		registry = u.Scheme + "_" + strings.ToLower(u.Host) + strings.TrimRight(u.Path, "/")
	}
	return index.FileName(registry) + ".json"
}

// Load returns the login for a registry's URL, or a zero one if there is none.
func (s Store) Load(registry string) (Login, error) {
	var login Login
	data, err := s.vault.Read(fileName(registry))
	if errors.Is(err, fs.ErrNotExist) {
		return login, nil
	}
	if err != nil {
		return login, err
	}
	if err := json.Unmarshal(data, &login); err != nil {
		return login, fmt.Errorf("%s is damaged; delete it and log in again", filepath.Join(string(s.vault), fileName(registry)))
	}
	return login, nil
}

// Save replaces the login for its registry.
func (s Store) Save(login Login) error {
	data, err := json.MarshalIndent(login, "", "  ")
	if err != nil {
		return err
	}
	return s.vault.Write(fileName(login.Registry), append(data, '\n'))
}

// Remove forgets the login for a registry, if there is one.
func (s Store) Remove(registry string) error { return s.vault.Remove(fileName(registry)) }

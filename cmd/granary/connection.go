package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/text"
)

const defaultRegistry = "http://127.0.0.1:8420"

// connection is the flags and environment by which a command finds a registry.
type connection struct {
	registryFlag string
	trustFlag    string
	index        string
	swapped      string // the token that a CI job got for its own, which it can swap only once
	offline      bool
	allowExpired bool
	minAge       text.Duration
}

// addConnectionFlags gives a command and its subcommands --registry, --index and --trust.
func addConnectionFlags(command *cobra.Command) *connection {
	c := new(connection)
	flags := command.PersistentFlags()
	flags.StringVar(&c.registryFlag, "registry", "",
		"`URL` of the service; to read, also a static host or a folder (default $GRANARY_REGISTRY, else "+defaultRegistry+")")
	flags.StringVar(&c.index, "index", index.Main, "`name` of the index")
	flags.StringVar(&c.trustFlag, "trust", "",
		"`file` with the registry's trust root (default $GRANARY_TRUST, else the first root seen is pinned)")
	return c
}

// addReadFlags adds the flags of commands that read the signed tree.
func (c *connection) addReadFlags(command *cobra.Command) *connection {
	command.Flags().BoolVar(&c.offline, "offline", false, "use only the cache")
	command.Flags().BoolVar(&c.allowExpired, "allow-expired", false, "warn of an expired head and go on, for offline copies")
	return c
}

// addMinAgeFlag adds the flag of commands that choose versions.
func (c *connection) addMinAgeFlag(command *cobra.Command) *connection {
	command.Flags().Var(&c.minAge, "min-age", "pass over releases younger than this, such as 36h or 7d")
	return c
}

func (c *connection) registry() string {
	return strings.TrimRight(cmp.Or(c.registryFlag, os.Getenv("GRANARY_REGISTRY"), defaultRegistry), "/")
}

// trustFile is empty if none was given.
func (c *connection) trustFile() string { return cmp.Or(c.trustFlag, os.Getenv("GRANARY_TRUST")) }

// token is GRANARY_TOKEN, else the stored login for the registry, else empty.
func (c *connection) token() (string, error) {
	if token := cmp.Or(strings.TrimSpace(os.Getenv("GRANARY_TOKEN")), c.swapped); token != "" {
		return token, nil
	}
	store, err := logins.Open()
	if err != nil {
		return "", err
	}
	login, err := store.Load(c.registry())
	return login.Token, err
}

// service returns the registry's API.
func (c *connection) service() (client.Service, error) {
	if scheme, _, _ := strings.Cut(strings.ToLower(c.registry()), "://"); scheme != "http" && scheme != "https" {
		return client.Service{}, index.Errorf(index.Invalid,
			"this command needs the service, and %q is not its URL; write --registry like https://packages.example.com", c.registry())
	}
	token, err := c.token()
	return client.Service{URL: c.registry(), Token: token}, err
}

// options returns what client opens, for a command that must adjust it.
func (c *connection) options(command *cobra.Command) (client.Options, error) {
	token, err := c.token()
	options := client.Options{
		Registry: c.registry(), Index: c.index, Token: token, Home: os.Getenv("GRANARY_HOME"),
		Offline: c.offline, AllowExpired: c.allowExpired, MinAge: time.Duration(c.minAge),
		Warn: func(message string) { notify(command, "warning: "+message) },
	}
	if file := c.trustFile(); err == nil && file != "" {
		options.Trust, err = os.ReadFile(file)
		if err != nil {
			err = fmt.Errorf("the trust file: %w; --trust takes a copy of the registry's v1/keys/N.json", err)
		}
	}
	return options, err
}

// client returns a verifying reader of the index.
func (c *connection) client(command *cobra.Command) (*client.Client, error) {
	options, err := c.options(command)
	if err != nil {
		return nil, err
	}
	return client.Open(options)
}

// givenIndex is --index if it was given, for commands to which the default means nothing.
func (c *connection) givenIndex(command *cobra.Command) string {
	if command.Flags().Changed("index") {
		return c.index
	}
	return ""
}

package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/go-git/go-git/v5"
	githttp "github.com/go-git/go-git/v5/plumbing/transport/http"
	"github.com/spf13/cobra"

	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/signer"
)

// openRepo opens --repo. A service's private index needs GRANARY_TOKEN, which goes only
// to the host of GRANARY_REGISTRY.
func openRepo(command *cobra.Command, location string) (*repo.Repo, error) {
	var options git.CloneOptions
	if token := tokenFor(location); token != "" {
		options.Auth = &githttp.TokenAuth{Token: token}
	}
	return repo.OpenLocation(command.Context(), location, options)
}

// tokenFor returns the user's token if a URL lies under the registry that it is for.
func tokenFor(url string) string {
	var c connection
	if !strings.HasPrefix(url, c.registry()+"/") {
		return ""
	}
	token, _ := c.token() // a public index needs none
	return token
}

// readTrust reads a trust root. It is nil if no file is named.
func readTrust(file string) (*signer.Root, error) {
	if file == "" {
		return nil, nil
	}
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("the trust file: %w; --trust takes a copy of the registry's v1/keys/N.json", err)
	}
	return signer.ParseRoot(data)
}

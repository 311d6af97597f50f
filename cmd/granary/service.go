package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

// addServiceFlags gives a command that works on a data folder --data and --policy.
func addServiceFlags(command *cobra.Command) *publisher.Config {
	config := new(publisher.Config)
	command.Flags().StringVar(&config.Data, "data", "", "the data `folder` (default server.data in the policy, else granary-data)")
	command.Flags().StringVar(&config.PolicyFile, "policy", "",
		"the policy `file` (default $GRANARY_POLICY, ./policy.toml, then the system's)")
	return config
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, initCommand) }

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "init",
		Short:   "Set up a data folder and its first admin",
		Example: "  granary init --data /var/lib/granary --admin-email admin@example.com --identity acme --json",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	var options publisher.InitOptions
	command.Flags().StringVar(&options.AdminEmail, "admin-email", "", "the admin's mail `address`")
	command.Flags().StringArrayVar(&options.Identities, "identity", nil, "an identity to create, with the admin as its first member; may be repeated")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result, err := publisher.Init(command.Context(), *config, options)
		if err != nil {
			return err
		}
		return report(command, result, func(out io.Writer) {
			fmt.Fprintf(out, "Login token:\t%s\nTrust root:\t%s\n", result.Token, result.Trust)
		})
	}
	return command
}

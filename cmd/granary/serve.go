package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, serveCommand) }

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "serve",
		Short:   "Run the service, setting up an empty data folder first",
		Example: "  granary serve --demo\n  granary serve --data /var/lib/granary --public-url https://packages.example.com",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	command.Flags().StringVar(&config.Listen, "listen", "", "`address` to listen on (default server.listen in the policy, else 127.0.0.1:8420)")
	command.Flags().StringVar(&config.PublicURL, "public-url", "", "`URL` by which users reach the service (default that of --listen)")
	command.RunE = func(command *cobra.Command, _ []string) error {
		config.Log = command.ErrOrStderr()
		return publisher.Serve(command.Context(), *config, func(service *publisher.Service) error {
			fmt.Fprintln(command.OutOrStdout(), "granary is serving at", service.URL())
			return nil
		})
	}
	return command
}

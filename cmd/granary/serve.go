package main

import (
	"fmt"
	"os"
	"strings"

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
	command.Flags().StringVar(&config.Listen, "listen", "",
		"`address` to listen on (default server.listen in the policy, else 127.0.0.1:8420)")
	command.Flags().StringVar(&config.PublicURL, "public-url", "", "`URL` by which users reach the service (default that of --listen)")
	demo := command.Flags().Bool("demo", false, "make an admin and publish a few example packages, to try granary out")
	command.RunE = func(command *cobra.Command, _ []string) error {
		config.Log = command.ErrOrStderr()
		return publisher.Serve(command.Context(), *config, func(service *publisher.Service) error {
			fmt.Fprintln(command.OutOrStdout(), "granary is serving at", service.URL())
			if *demo {
				return printDemo(command, service)
			}
			return nil
		})
	}
	return command
}

func printDemo(command *cobra.Command, service *publisher.Service) error {
	admin, err := service.Demo(command.Context())
	if err != nil {
		return err
	}
	program := "granary"
	if strings.Contains(os.Args[0], "go-build") {
		program = "go run ./cmd/granary"
	}
	mails := ""
	if admin.Outbox != "" {
		mails = "No mail is sent: each one, such as a login link, is a file in " + admin.Outbox + string(os.PathSeparator) + "\n"
	}
	_, err = fmt.Fprintf(command.OutOrStdout(), `
Browse the example packages at that address. This link logs you in there as the admin:
  %[4]s
%[5]sThe admin's token, for publishing:

  export GRANARY_REGISTRY=%[1]s GRANARY_TOKEN=%[2]s

Next, in another terminal, ask for a version and have the answer verified:

  %[3]s latest acme/json --registry %[1]s

`, service.URL(), admin.Token, program, admin.Link, mails)
	return err
}

package main

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("account", "Change your address, or unlink a sign-on", accountEmailCommand, accountUnlinkCommand)
	})
}

func accountEmailCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "email ADDRESS",
		Short:   "Change your mail address, which unlinks your sign-ons",
		Example: "  granary account email dev1@new.example.com",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodPost, apiPath("/account/email"), api.Address{Email: args[0]},
				"To confirm, open the link that was sent to "+args[0])
		},
	}
}

func accountUnlinkCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "unlink PROVIDER",
		Short:   "Remove a sign-on, and the roles that came with it",
		Example: "  granary account unlink github",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete, apiPath("/account/sign-ons/%s", args...), nil, "Unlinked "+args[0])
		},
	}
}

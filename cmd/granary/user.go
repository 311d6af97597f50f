package main

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(operatingGroup, func() *cobra.Command {
		return commandFamily("user", "Manage users, as an instance admin", userCreateCommand)
	})
}

func userCreateCommand(c *connection) *cobra.Command {
	command := &cobra.Command{Use: "create NAME", Short: "Create a user", Example: "  granary user create ada --email ada@example.com", Args: cobra.ExactArgs(1)}
	var wanted api.NewUser
	command.Flags().StringVar(&wanted.Email, "email", "", "the user's mail `address`")
	command.Flags().BoolVar(&wanted.Admin, "admin", false, "make the user an instance admin")
	_ = command.MarkFlagRequired("email") // the flag exists
	command.RunE = func(command *cobra.Command, args []string) error {
		wanted.Name = args[0]
		return callAndSay[api.User](command, c, http.MethodPost, apiPath("/admin/users"), wanted, "Created the user "+wanted.Name)
	}
	return command
}

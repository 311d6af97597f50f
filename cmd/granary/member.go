package main

import (
	"cmp"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("member", "Manage the members of an identity", memberAddCommand, memberListCommand, memberSetCommand, memberRemoveCommand)
	})
}

func memberAddCommand(c *connection) *cobra.Command {
	return memberRoleCommand(c, "add", "Add a user to an identity", "publisher")
}

func memberSetCommand(c *connection) *cobra.Command {
	command := memberRoleCommand(c, "set", "Change a member's role", "")
	_ = command.MarkFlagRequired("role") // the flag exists
	return command
}

func memberRoleCommand(c *connection, verb, short, defaultRole string) *cobra.Command {
	command := &cobra.Command{Use: verb + " IDENTITY USER", Short: short, Example: "  granary member " + verb + " acme dev1 --role admin", Args: cobra.ExactArgs(2)}
	role := command.Flags().String("role", defaultRole, "reader, publisher or admin")
	command.RunE = func(command *cobra.Command, args []string) error {
		return callAndSay[api.Done](command, c, http.MethodPut, apiPath("/identities/%s/members/%s", args...), api.Membership{Role: *role},
			fmt.Sprintf("%s has the role %s in %s", args[1], *role, args[0]))
	}
	return command
}

func memberRemoveCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use: "remove IDENTITY USER", Short: "Remove a member, or leave", Example: "  granary member remove acme dev1", Args: cobra.ExactArgs(2),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete, apiPath("/identities/%s/members/%s", args...), nil, args[1]+" is no member of "+args[0])
		},
	}
}

func memberListCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use: "list IDENTITY", Short: "List the members, with who granted what and when", Example: "  granary member list acme", Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			list, err := callAPI[api.Members](command, c, http.MethodGet, apiPath("/identities/%s/members", args...), nil)
			if err != nil {
				return err
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "USER\tROLE\tGRANTED BY\tGRANTED")
				for _, m := range list.Members {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", m.User, m.Role, cmp.Or(m.Source, m.GrantedBy), moment(m.Granted))
				}
			})
		},
	}
}

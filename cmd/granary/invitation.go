package main

import (
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("invitation", "Accept or decline a role in an identity", invitationListCommand,
			invitationAnswer("accept", "Join an identity that has invited you", "You have joined "),
			invitationAnswer("decline", "Turn an invitation down", "You have declined the invitation to "))
	})
}

func invitationListCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the invitations that wait for you",
		Example: "  granary invitation list",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			list, err := callAPI[api.Invitations](command, c, http.MethodGet, apiPath("/invitations"), nil)
			if err != nil {
				return err
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "IDENTITY\tROLE\tINVITED BY\tINVITED")
				for _, v := range list.Invitations {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", v.Identity, v.Role, v.InvitedBy, moment(v.Invited))
				}
			})
		},
	}
}

func invitationAnswer(verb, short, outcome string) func(*connection) *cobra.Command {
	return func(c *connection) *cobra.Command {
		return &cobra.Command{
			Use:     verb + " IDENTITY",
			Short:   short,
			Example: "  granary invitation " + verb + " acme",
			Args:    cobra.ExactArgs(1),
			RunE: func(command *cobra.Command, args []string) error {
				return callAndSay[api.Identity](command, c, http.MethodPost, apiPath("/invitations/%s/%s", args[0], verb), nil, outcome+args[0])
			},
		}
	}
}

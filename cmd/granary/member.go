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
		return commandFamily("member", "Manage the members of an identity",
			memberAddCommand, memberListCommand, memberSetCommand, memberRemoveCommand)
	})
}

func memberAddCommand(c *connection) *cobra.Command {
	return memberRoleCommand(c, "add", "Invite a user, or a mail address, to an identity", "publisher")
}

func memberSetCommand(c *connection) *cobra.Command {
	command := memberRoleCommand(c, "set", "Change a member's role", "")
	_ = command.MarkFlagRequired("role") // the flag exists
	return command
}

func memberRoleCommand(c *connection, verb, short, defaultRole string) *cobra.Command {
	command := &cobra.Command{
		Use:     verb + " IDENTITY USER",
		Short:   short,
		Example: "  granary member " + verb + " acme dev1 --role admin",
		Args:    cobra.ExactArgs(2),
	}
	role := command.Flags().String("role", defaultRole, "reader, publisher or admin")
	command.RunE = func(command *cobra.Command, args []string) error {
		change, err := callAPI[api.MemberChange](command, c, http.MethodPut,
			apiPath("/identities/%s/members/%s", args...), api.Membership{Role: *role})
		if err != nil {
			return err
		}
		if change.Warning != "" {
			notify(command, "warning: "+change.Warning)
		}
		return report(command, change, func(out io.Writer) {
			who := cmp.Or(change.User, args[1])
			if change.Invited {
				fmt.Fprintf(out, "%s is invited to %s with the role %s, and accepts with: granary invitation accept %[2]s\n", who, args[0], *role)
			} else {
				fmt.Fprintf(out, "%s has the role %s in %s\n", who, *role, args[0])
			}
		})
	}
	return command
}

func memberRemoveCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "remove IDENTITY USER",
		Short:   "Remove a member, withdraw an invitation, or leave",
		Example: "  granary member remove acme dev1",
		Args:    cobra.ExactArgs(2),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete, apiPath("/identities/%s/members/%s", args...),
				nil, args[1]+" now has no role in "+args[0]+", and no invitation")
		},
	}
}

func memberListCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "list IDENTITY",
		Short:   "List the members, with who granted what and when",
		Example: "  granary member list acme",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			list, err := callAPI[api.Members](command, c, http.MethodGet, apiPath("/identities/%s/members", args...), nil)
			if err != nil {
				return err
			}
			if list.SecondFactor {
				notify(command, args[0]+" requires a second factor")
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "USER\tROLE\tGRANTED BY\tGRANTED\tNOTE")
				for _, m := range list.Members {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", m.User, m.Role, cmp.Or(m.Source, m.GrantedBy), moment(m.Granted), memberNote(m))
				}
				for _, v := range list.Addresses {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\tinvited\n", v.Email, v.Role, v.InvitedBy, moment(v.Invited))
				}
			})
		},
	}
}

func memberNote(m api.Member) string {
	switch {
	case m.Invited && m.Suspended:
		return "invited, suspended"
	case m.Suspended:
		return "suspended"
	case m.Invited:
		return "invited"
	case m.SecondFactor:
		return "has a second factor"
	}
	return ""
}

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("identity", "Manage the names that own packages", identityCreateCommand, identityListCommand, identityEditCommand)
	})
}

func identityCreateCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "create NAME",
		Short:   "Create an identity, with you as its admin",
		Example: "  granary identity create acme",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Identity](command, c, http.MethodPost, apiPath("/identities"),
				api.Identity{Name: args[0]}, "Created the identity "+args[0])
		},
	}
}

func identityListCommand(c *connection) *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "List your identities", Example: "  granary identity list", Args: cobra.NoArgs}
	all := command.Flags().Bool("all", false, "every identity, for instance admins")
	command.RunE = func(command *cobra.Command, _ []string) error {
		list := api.Identities{Identities: []api.Identity{}}
		if err := eachPage(command, c, apiPath("/identities"), url.Values{"all": {strconv.FormatBool(*all)}}, func(page api.Identities) string {
			list.Identities = append(list.Identities, page.Identities...)
			return page.Next
		}); err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "IDENTITY\tYOUR ROLE")
			for _, identity := range list.Identities {
				fmt.Fprintf(out, "%s\t%s\n", identity.Name, roleOf(identity)+withheldNote(identity))
			}
		})
	}
	return command
}

func roleOf(identity api.Identity) string {
	if identity.Invited {
		return "invited as " + identity.Role
	}
	return identity.Role
}

func withheldNote(identity api.Identity) string {
	if identity.Withheld {
		return " (needs a second factor)"
	}
	return ""
}

func identityEditCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "edit NAME",
		Short:   "Require a second factor of an identity's members, or no longer",
		Args:    cobra.ExactArgs(1),
		Example: "  granary identity edit acme --require-second-factor\n  granary identity edit acme --require-second-factor=false",
	}
	required := command.Flags().Bool("require-second-factor", false, "shut out the logins of members who have none, until they set one up")
	_ = command.MarkFlagRequired("require-second-factor") // the flag exists
	command.RunE = func(command *cobra.Command, args []string) error {
		said := args[0] + " requires no second factor"
		if *required {
			said = args[0] + " requires a second factor; `granary member list " + args[0] + "` shows who has one"
		}
		return callAndSay[api.Done](command, c, http.MethodPatch,
			apiPath("/identities/%s", args...), api.IdentityEdit{SecondFactor: required}, said)
	}
	return command
}

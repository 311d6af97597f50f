package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(operatingGroup, func() *cobra.Command {
		return commandFamily("user", "Manage users, as an instance admin", userListCommand, userCreateCommand, userEditCommand,
			userChange("promote", "Make a user an instance admin", "is an admin", api.UserEdit{Admin: new(true)}),
			userChange("demote", "Make an instance admin an ordinary user", "is no admin", api.UserEdit{Admin: new(false)}),
			userChange("suspend", "Refuse a user's logins and tokens", "is suspended", api.UserEdit{State: "suspended"}),
			userChange("reinstate", "Undo a suspension", "is active", api.UserEdit{State: "active"}),
			userDeleteCommand, userSyncCommand, userResetFactorCommand, userUnlinkCommand)
	})
}

func userListCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List users",
		Example: "  granary user list --search example.com --state suspended",
		Args:    cobra.NoArgs,
	}
	flags := command.Flags()
	search := flags.String("search", "", "part of a name or an address")
	state := flags.String("state", "", "active, suspended or deleted (default all but the deleted)")
	admins := flags.Bool("admins", false, "only instance admins")
	limit := flags.Int("limit", 0, "show one page, of up to 500 (default all)")
	after := flags.String("after", "", "start after this `name`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query := url.Values{"search": {*search}, "state": {*state}, "admins": {strconv.FormatBool(*admins)}, "after": {*after}}
		if *limit > 0 {
			query.Set("limit", strconv.Itoa(*limit))
		}
		list := api.Users{Users: []api.User{}}
		if err := eachPage(command, c, apiPath("/admin/users"), query, func(page api.Users) string {
			list.Users = append(list.Users, page.Users...)
			list.Next = page.Next
			if *limit > 0 {
				return ""
			}
			return page.Next
		}); err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "USER\tADDRESS\tSTATE\tADMIN\tCREATED")
			for _, u := range list.Users {
				fmt.Fprintf(out, "%s\t%s\t%s\t%t\t%s\n", u.Name, u.Email, u.State, u.Admin, moment(u.Created))
			}
		})
	}
	return command
}

func userCreateCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "create NAME",
		Short:   "Create a user",
		Example: "  granary user create dev1 --email dev1@example.com",
		Args:    cobra.ExactArgs(1),
	}
	var wanted api.NewUser
	command.Flags().StringVar(&wanted.Email, "email", "", "the user's mail `address`")
	command.Flags().BoolVar(&wanted.Admin, "admin", false, "make the user an instance admin")
	passwords := addPasswordFlag(command, "read a password for the user from standard input")
	_ = command.MarkFlagRequired("email") // the flag exists
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		wanted.Name = args[0]
		if passwords.piped {
			wanted.Password, err = passwords.read("")
			if err != nil {
				return err
			}
		}
		return callAndSay[api.User](command, c, http.MethodPost, apiPath("/admin/users"),
			wanted, "Created the user "+strings.ToLower(wanted.Name))
	}
	return command
}

func userEditCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "edit NAME",
		Short:   "Change a user's address or password",
		Args:    cobra.ExactArgs(1),
		Example: "  granary user edit dev1 --email dev1@new.example.com\n  granary user edit dev1 --ask-password",
	}
	var edit api.UserEdit
	command.Flags().StringVar(&edit.Email, "email", "", "the new `address`, which its holder confirms by mail")
	ask := command.Flags().Bool("ask-password", false, "ask for a new password, which ends the user's logins")
	passwords := addPasswordFlag(command, "read the new password from standard input")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		if *ask || passwords.piped {
			edit.Password, err = passwords.readNew()
		} else if edit.Email == "" {
			err = errors.New("give --email, --ask-password or --password-stdin")
		}
		if err != nil {
			return err
		}
		said := "Changed " + args[0]
		if edit.Email != "" {
			said = "The address changes once the link that was sent to " + edit.Email + " is confirmed"
		}
		return callAndSay[api.User](command, c, http.MethodPatch, apiPath("/admin/users/%s", args...), edit, said)
	}
	return command
}

func userChange(verb, short, outcome string, edit api.UserEdit) func(*connection) *cobra.Command {
	return func(c *connection) *cobra.Command {
		return &cobra.Command{
			Use:     verb + " NAME",
			Short:   short,
			Example: "  granary user " + verb + " dev1",
			Args:    cobra.ExactArgs(1),
			RunE: func(command *cobra.Command, args []string) error {
				return callAndSay[api.User](command, c, http.MethodPatch, apiPath("/admin/users/%s", args...), edit, args[0]+" "+outcome)
			},
		}
	}
}

func userDeleteCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a user; the name stays taken",
		Example: "  granary user delete dev1 --yes",
		Args:    cobra.ExactArgs(1),
	}
	yes := command.Flags().BoolP("yes", "y", false, "ask no questions")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := confirm(command, *yes, "ends the account, tokens and memberships of "+args[0]+" for good"); err != nil {
			return err
		}
		return callAndSay[api.Done](command, c, http.MethodDelete, apiPath("/admin/users/%s", args...), nil, "Deleted "+args[0])
	}
	return command
}

func userSyncCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "sync",
		Short:   "Bring memberships in step with GitHub's teams now",
		Example: "  granary user sync",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return callAndCount(command, c, http.MethodPost, apiPath("/admin/sync-teams"), nil, "Memberships changed:")
		},
	}
}

func userResetFactorCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "reset-second-factor NAME",
		Short:   "Remove the second factors of a user who has lost them, and end their logins",
		Args:    cobra.ExactArgs(1),
		Example: "  granary user reset-second-factor dev1",
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete, apiPath("/admin/users/%s/second-factor", args...),
				nil, args[0]+" has no second factor now, and is told by mail")
		},
	}
}

func userUnlinkCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "unlink NAME PROVIDER",
		Short:   "Remove a user's sign-on, and the roles that came with it",
		Example: "  granary user unlink dev1 corp",
		Args:    cobra.ExactArgs(2),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete,
				apiPath("/admin/users/%s/sign-ons/%s", args...), nil, "Unlinked "+args[0]+" from "+args[1])
		},
	}
}

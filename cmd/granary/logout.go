package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() { register(accountGroup, logoutCommand) }

func logoutCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "logout",
		Short:   "End your login and forget it",
		Args:    cobra.NoArgs,
		Example: "  granary logout\n  granary logout --everyone --yes",
	}
	c := addConnectionFlags(command)
	everyone := command.Flags().Bool("everyone", false, "for instance admins: end every login of every user, yours too")
	yes := command.Flags().BoolP("yes", "y", false, "ask no questions")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *everyone {
			if err := confirm(command, *yes, "ends every login of every user, yours too"); err != nil {
				return err
			}
			return callAndCount(command, c, http.MethodPost, apiPath("/admin/logout"), nil, "Logins ended:")
		}
		store, err := logins.Open()
		if err != nil {
			return err
		}
		// Not GRANARY_TOKEN, which others may share.
		login, err := store.Load(c.registry())
		if err != nil {
			return err
		} else if login.Token == "" {
			return errors.New("you are not logged in to " + c.registry() + "; a token in GRANARY_TOKEN is ended with `granary token revoke`")
		}
		err = client.Service{URL: c.registry(), Token: login.Token}.Call(command.Context(), http.MethodPost, apiPath("/logout"), nil, nil)
		if err != nil && index.CodeOf(err) != index.Unauthenticated {
			return fmt.Errorf("you are still logged in: %w", err)
		}
		if err := store.Remove(c.registry()); err != nil {
			return err
		}
		return report(command, api.Done{OK: true}, func(out io.Writer) { fmt.Fprintln(out, "Logged out of", c.registry()) })
	}
	return command
}

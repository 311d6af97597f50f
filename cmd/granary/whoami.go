package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() { register(accountGroup, whoamiCommand) }

func whoamiCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "whoami",
		Short:   "Show your user, your roles and the token in use",
		Example: "  granary whoami",
		Args:    cobra.NoArgs,
	}
	c := addConnectionFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		self, err := callAPI[api.Self](command, c, http.MethodGet, apiPath("/whoami"), nil)
		if err != nil {
			return err
		}
		var roles []string
		if self.Admin {
			roles = append(roles, "admin of this registry")
		}
		for _, identity := range self.Identities {
			roles = append(roles, roleOf(identity)+" of "+identity.Name+withheldNote(identity))
		}
		return report(command, self, func(out io.Writer) {
			for _, line := range [][2]string{
				{"User", self.User}, {"Address", self.Email}, {"Unconfirmed address", self.PendingEmail},
				{"Roles", strings.Join(roles, ", ")}, {"Sign-ons", strings.Join(self.SignOns, ", ")},
				{"Token", self.TokenID}, {"Scope", self.Scope}, {"Indexes", strings.Join(self.Indexes, ", ")},
				{"Packages", strings.Join(self.Packages, ", ")}, {"Expires", moment(self.Expires)},
			} {
				if line[1] != "" {
					fmt.Fprintf(out, "%s:\t%s\n", line[0], line[1])
				}
			}
		})
	}
	return command
}

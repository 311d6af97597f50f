package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("trusted-publisher", "Let CI publish with no stored secret",
			trustedAddCommand, trustedListCommand, trustedRemoveCommand)
	})
}

func trustedAddCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "add IDENTITY",
		Short:   "Let the CI jobs with certain claims publish for an identity",
		Args:    cobra.ExactArgs(1),
		Example: "  granary trusted-publisher add acme --issuer github --claim repository=acme/json --claim environment=release",
	}
	wanted := api.NewTrustedPublisher{Claims: map[string]string{}}
	flags := command.Flags()
	flags.StringVar(&wanted.Issuer, "issuer", "", "the `name` of a [[trusted_issuer]] in the registry's policy")
	claims := flags.StringArray("claim", nil, "`NAME=VALUE` that the job's token must have, where * stands for any text; may be repeated")
	flags.StringSliceVar(&wanted.Indexes, "index", []string{index.Main}, "an `index` that it may publish to; may be repeated, and * is all")
	flags.StringArrayVar(&wanted.Packages, "package", nil, "a `pattern` of the packages that it may publish; may be repeated")
	command.RunE = func(command *cobra.Command, args []string) error {
		for _, claim := range *claims {
			name, value, found := strings.Cut(claim, "=")
			if !found || wanted.Claims[name] != "" {
				return fmt.Errorf("--claim %s: write NAME=VALUE, with each name once", claim)
			}
			wanted.Claims[name] = value
		}
		added, err := callAPI[api.TrustedPublisher](command, c, http.MethodPost, apiPath("/identities/%s/trusted-publishers", args...), wanted)
		if err != nil {
			return err
		}
		return report(command, added, func(out io.Writer) {
			if added.Existed {
				fmt.Fprintln(out, "Nothing was added: the same rule is the trusted publisher", added.ID)
			} else {
				fmt.Fprintln(out, "Added the trusted publisher", added.ID)
			}
			notify(command, "Put this in the CI job:\n\n"+added.Setup+"\n")
		})
	}
	return command
}

func trustedListCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "list IDENTITY",
		Short:   "List an identity's trusted publishers",
		Example: "  granary trusted-publisher list acme",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			list, err := callAPI[api.TrustedPublishers](command, c, http.MethodGet, apiPath("/identities/%s/trusted-publishers", args...), nil)
			if err != nil {
				return err
			}
			for _, p := range list.Publishers {
				if p.Problem != "" {
					notify(command, "warning: "+p.ID+" does not work: "+p.Problem)
				}
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "ID\tISSUER\tUSER\tINDEXES\tPACKAGES\tCLAIMS")
				for _, p := range list.Publishers {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\t", p.ID, p.Issuer, p.User,
						cmp.Or(strings.Join(p.Indexes, ","), "*"), cmp.Or(strings.Join(p.Packages, ","), "*"))
					for _, name := range slices.Sorted(maps.Keys(p.Claims)) {
						fmt.Fprintf(out, "%s=%s ", name, p.Claims[name])
					}
					fmt.Fprintln(out)
				}
			})
		},
	}
}

func trustedRemoveCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "remove IDENTITY ID",
		Short:   "Remove a trusted publisher, and end its tokens",
		Example: "  granary trusted-publisher remove acme k3x7q2mzp4aw",
		Args:    cobra.ExactArgs(2),
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Done](command, c, http.MethodDelete,
				apiPath("/identities/%s/trusted-publishers/%s", args...), nil, "Removed "+args[1])
		},
	}
}

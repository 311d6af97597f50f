package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/citoken"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("token", "Make, list and revoke tokens",
			tokenCreateCommand, tokenListCommand, tokenRevokeCommand, tokenExchangeCommand, tokenConfigCommand)
	})
}

// addTTLFlag returns the seconds asked for. 0 would mean the default, so it becomes 1, which is refused.
func addTTLFlag(command *cobra.Command) func() int64 {
	ttl := text.Duration(time.Hour)
	command.Flags().Var(&ttl, "ttl", "how long the token lasts, such as 15m or 90d")
	return func() int64 { return max(1, int64(time.Duration(ttl).Seconds())) }
}

func tokenCreateCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "create",
		Short:   "Make an access token, which is shown once",
		Args:    cobra.NoArgs,
		Example: "  granary token create --scope publish --identity acme --package '" + examples.Pattern + "' --ttl 90d --label ci",
	}
	var wanted api.NewToken
	flags := command.Flags()
	flags.StringVar(&wanted.Scope, "scope", "", "read, publish or ask")
	flags.StringSliceVar(&wanted.Indexes, "index", []string{index.Main}, "an `index` that it is for; may be repeated, and * is all")
	flags.StringVar(&wanted.Identity, "identity", "", "the only `identity` that it acts for")
	flags.StringArrayVar(&wanted.Packages, "package", nil, "a `pattern` of the packages that it may change; may be repeated")
	flags.StringVar(&wanted.Label, "label", "", "a note for the lists")
	flags.StringVar(&wanted.User, "user", "", "whose token it is, for instance admins")
	flags.TimeVar(&wanted.NotBefore, "not-before", time.Time{}, []string{time.RFC3339, time.DateOnly},
		"when it becomes valid, such as 2030-01-31 or 2030-01-31T09:00:00Z")
	ttl := addTTLFlag(command)
	_ = command.MarkFlagRequired("scope") // the flag exists
	command.RunE = func(command *cobra.Command, _ []string) error {
		wanted.TTL = ttl()
		token, err := callAPI[api.Token](command, c, http.MethodPost, apiPath("/tokens"), wanted)
		if err != nil {
			return err
		}
		return report(command, token, func(out io.Writer) {
			notify(command, "The token "+token.ID+" expires "+moment(token.Expires)+". It is shown only now:")
			fmt.Fprintln(out, token.Token)
		})
	}
	return command
}

func tokenListCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List your tokens, a user's or an index's",
		Example: "  granary token list --live",
		Args:    cobra.NoArgs,
	}
	user := command.Flags().String("user", "", "another user's, for instance admins")
	all := command.Flags().Bool("all", false, "everyone's, for instance admins")
	live := command.Flags().Bool("live", false, "leave out the expired and the revoked")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query := url.Values{
			"user": {*user}, "index": {c.givenIndex(command)}, "all": {strconv.FormatBool(*all)}, "live": {strconv.FormatBool(*live)},
		}
		list := api.Tokens{Tokens: []api.Token{}}
		if err := eachPage(command, c, apiPath("/tokens"), query, func(page api.Tokens) string {
			list.Tokens = append(list.Tokens, page.Tokens...)
			return page.Next
		}); err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "PREFIX\tUSER\tSCOPE\tINDEXES\tISSUER\tCLIENT\tLAST USED\tEXPIRES\tREVOKED\tLABEL")
			for _, t := range list.Tokens {
				if t.Suspended {
					t.User += " (suspended)"
				}
				fmt.Fprintln(out, strings.Join([]string{t.Prefix, t.User, t.Scope, cmp.Or(strings.Join(t.Indexes, ","), "*"), t.Issuer,
					cmp.Or(t.Address, "-"), moment(t.LastUsed), moment(t.Expires), moment(t.Revoked), t.Label}, "\t"))
			}
		})
	}
	return command
}

func tokenRevokeCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "revoke (ID | --all [--user USER] [--index INDEX])",
		Short:   "Revoke one token, all of a user's, or all of an index's",
		Args:    cobra.MaximumNArgs(1),
		Example: "  granary token revoke k3x7q2mzp4aw\n  granary token revoke --all --user dev1\n  granary token revoke --all --index staging",
	}
	user := command.Flags().String("user", "", "with --all: this user's, except the one in use")
	all := command.Flags().Bool("all", false, "every token of --user or --index")
	command.RunE = func(command *cobra.Command, args []string) error {
		const label = "Tokens revoked:"
		switch which := (api.Revocation{User: *user, Index: c.givenIndex(command)}); {
		case len(args) == 1 && !*all:
			id, _, _ := strings.Cut(strings.TrimPrefix(args[0], "granary_"), "_") // a whole token must not enter a URL
			return callAndCount(command, c, http.MethodDelete, apiPath("/tokens/%s", id), nil, label)
		case len(args) == 0 && *all && which != api.Revocation{}:
			return callAndCount(command, c, http.MethodPost, apiPath("/tokens/revoke"), which, label)
		}
		return errors.New("give either a token's id, or --all with --user or --index")
	}
	return command
}

func tokenExchangeCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "exchange",
		Short:   "In CI, swap the job's OIDC token for a 15-minute publish token",
		Args:    cobra.NoArgs,
		Long:    "In CI, swap the job's OIDC token for a 15-minute publish token. It comes from GRANARY_ID_TOKEN, or from GitHub Actions.",
		Example: `  export GRANARY_TOKEN="$(granary token exchange)"`,
	}
	identity := command.Flags().String("identity", "", "the `identity` to publish for, if several trust this job")
	command.RunE = func(command *cobra.Command, _ []string) error {
		token, err := citoken.Exchange(command.Context(), c.registry(), api.Exchange{Identity: *identity, Index: c.givenIndex(command)})
		if err != nil {
			return err
		}
		return report(command, token, func(out io.Writer) { fmt.Fprintln(out, token.Token) })
	}
	return command
}

func tokenConfigCommand(c *connection) *cobra.Command {
	tool, file := exampleTool()
	command := &cobra.Command{
		Use:   "config " + strings.Join(setup.Tools(), "|"),
		Short: "Print a tool's configuration with a short-lived token inside",
		Args:  cobra.ExactArgs(1),
		Long: "Print a tool's configuration with a short-lived token inside. It takes a password, " +
			"an OIDC token in GRANARY_TOKEN, or your login.",
		Example: "  granary token config " + tool + " --scope publish --user ci --password-stdin < password > ~/" + file,
	}
	var wanted api.NewToolConfig
	command.Flags().StringVar(&wanted.Scope, "scope", "read", "read or publish")
	command.Flags().StringVar(&wanted.Identity, "identity", "", "the only `identity` that the token acts for")
	command.Flags().StringVar(&wanted.User, "user", "", "the `user` whose password is given")
	ttl := addTTLFlag(command)
	passwords := addPasswordFlag(command, "read the password from standard input")
	codes := addCodeFlag(command)
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		wanted.Tool = args[0]
		wanted.Index = c.index
		wanted.TTL = ttl()
		if wanted.User != "" {
			wanted.Password, err = passwords.read("Password")
			if err != nil {
				return err
			}
		}
		var config api.ToolConfig
		err = codes.try(func(code string) (err error) {
			wanted.OTP = code
			config, err = callAPI[api.ToolConfig](command, c, http.MethodPost, apiPath("/tokens/config"), wanted)
			return err
		})
		if err != nil {
			return err
		}
		return report(command, config, func(out io.Writer) {
			notify(command, "Save this as "+config.File+". Its token expires "+moment(config.Token.Expires)+".")
			fmt.Fprint(out, config.Content)
		})
	}
	return command
}

package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(accountGroup, func() *cobra.Command {
		return commandFamily("second-factor", "Guard your logins with one-time codes or passkeys",
			factorAddCommand, factorConfirmCommand, factorListCommand, factorRemoveCommand, factorRecoveryCommand)
	})
}

const factorsPath = "/account/second-factor"

// codeInput is a one-time code: from --otp, or else asked for on a terminal once the registry wants one.
type codeInput struct {
	passwordInput
	given string
}

func addCodeFlag(command *cobra.Command) *codeInput {
	codes := &codeInput{passwordInput: passwordInput{command: command}}
	command.Flags().StringVar(&codes.given, "otp", "",
		"a one-time `code` or a recovery code, if you have a second factor (asked for on a terminal)")
	return codes
}

// try makes a call, and makes it again if it wants a code that can be asked for.
func (i *codeInput) try(call func(code string) error) error {
	err := call(i.given)
	if index.CodeOf(err) != api.SecondFactorRequired || i.given != "" || !onTerminal() {
		return err
	}
	code, err := i.read("One-time code")
	if err != nil {
		return err
	}
	return call(code)
}

// changeFactors makes a request that a login may make only soon after it showed a second factor.
func changeFactors[T any](command *cobra.Command, c *connection, codes *codeInput, method, path string) (answer T, err error) {
	err = codes.try(func(code string) (err error) {
		if code != "" {
			_, err = callAPI[api.Done](command, c, http.MethodPost, apiPath(factorsPath+"/unlock"), api.OneTimeCode{OTP: code})
		}
		if err == nil {
			answer, err = callAPI[T](command, c, method, path, nil)
		}
		return err
	})
	return answer, err
}

func factorAddCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "add",
		Short:   "Set up an authenticator app",
		Example: "  granary second-factor add",
		Args:    cobra.NoArgs,
		Long: "Set up an authenticator app. On a terminal it asks for the app's first code; " +
			"elsewhere, finish with `granary second-factor confirm`.\n" +
			"Passkeys need a browser: add them on your account's page.",
	}
	codes := addCodeFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		secret, err := changeFactors[api.AppSecret](command, c, codes, http.MethodPost, apiPath(factorsPath+"/app"))
		if err != nil {
			return err
		}
		err = report(command, secret, func(out io.Writer) {
			fmt.Fprintf(out, "Give your authenticator app this secret, or the URL.\nSecret:\t%s\nURL:\t%s\n", secret.Secret, secret.URL)
		})
		if asJSON, _ := command.Flags().GetBool("json"); err != nil || asJSON || !onTerminal() {
			notify(command, "Nothing is guarded until you run: granary second-factor confirm CODE")
			return err
		}
		code, err := codes.read("The code that the app shows")
		if err != nil {
			return err
		}
		return confirmApp(command, c, code)
	}
	return command
}

func factorConfirmCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "confirm CODE",
		Short:   "Finish setting up the app, with its first code",
		Example: "  granary second-factor confirm 123456",
		Args:    cobra.ExactArgs(1),
		RunE:    func(command *cobra.Command, args []string) error { return confirmApp(command, c, args[0]) },
	}
}

func confirmApp(command *cobra.Command, c *connection, code string) error {
	recovery, err := callAPI[api.RecoveryCodes](command, c, http.MethodPost, apiPath(factorsPath+"/app/confirm"), api.OneTimeCode{OTP: code})
	if err != nil {
		return err
	}
	notify(command, "The app is set up.")
	return reportRecoveryCodes(command, recovery)
}

func reportRecoveryCodes(command *cobra.Command, recovery api.RecoveryCodes) error {
	return report(command, recovery, func(out io.Writer) {
		if len(recovery.Codes) > 0 {
			notify(command, "Keep these recovery codes somewhere safe. Each works once, and they are shown only now:")
			fmt.Fprintln(out, strings.Join(recovery.Codes, "\n"))
		}
	})
}

func factorListCommand(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List your second factors",
		Example: "  granary second-factor list",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			list, err := callAPI[api.Factors](command, c, http.MethodGet, apiPath(factorsPath), nil)
			if err != nil {
				return err
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "ID\tKIND\tADDED\tLAST USED\tLABEL")
				for _, f := range list.Factors {
					fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%s\n", f.ID, f.Kind, moment(f.Created), moment(f.LastUsed), f.Label)
				}
				fmt.Fprintln(out, "Recovery codes left:", list.RecoveryCodes)
			})
		},
	}
}

func factorRemoveCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "remove ID",
		Short:   "Remove a passkey or the app",
		Example: "  granary second-factor remove k3x7q2mzp4aw",
		Args:    cobra.ExactArgs(1),
	}
	codes := addCodeFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		done, err := changeFactors[api.Done](command, c, codes, http.MethodDelete, apiPath(factorsPath+"/%s", args[0]))
		if err != nil {
			return err
		}
		return report(command, done, func(out io.Writer) { fmt.Fprintln(out, "Removed", args[0]) })
	}
	return command
}

func factorRecoveryCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "recovery-codes",
		Short:   "Replace your recovery codes",
		Example: "  granary second-factor recovery-codes",
		Args:    cobra.NoArgs,
	}
	codes := addCodeFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		recovery, err := changeFactors[api.RecoveryCodes](command, c, codes, http.MethodPost, apiPath(factorsPath+"/recovery-codes"))
		if err != nil {
			return err
		}
		return reportRecoveryCodes(command, recovery)
	}
	return command
}

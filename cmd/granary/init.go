package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, initCommand) }

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "init",
		Short: "Set up a data folder and its first admin",
		Long: `Set up a data folder and its first admin, and print a login token.

Run again, it changes nothing and prints a new token. It also works while the service runs.
A new admin's password is given, asked for on a terminal (but not with --json), or generated.`,
		Example: "  granary init --data /var/lib/granary --admin-email admin@example.com --identity acme --json\n" +
			"  granary init --data /var/lib/granary --force    # a lost password",
		Args: cobra.NoArgs,
	}
	config := addServiceFlags(command)
	var options publisher.InitOptions
	flags := command.Flags()
	flags.StringVar(&options.AdminEmail, "admin-email", "", "the admin's mail `address`")
	flags.StringVar(&options.AdminName, "admin-name", "", "the admin's user `name` (default admin)")
	flags.StringArrayVar(&options.Identities, "identity", nil, "an identity to create, with the admin as its first member; may be repeated")
	flags.StringVar(&options.Password, "password", "", "the admin's password; other users of this machine can see a command line")
	flags.BoolVar(&options.Force, "force", false, "promote the user, or reset the password of one who is an admin")
	flags.StringVar(&options.Preset, "preset", "", "also write a short policy.toml, or the file of --policy, for a `use`: team")
	passwords := addPasswordFlag(command, "read the admin's password from standard input")
	command.MarkFlagsMutuallyExclusive("password", "password-stdin")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if asJSON, _ := flags.GetBool("json"); passwords.piped {
			options.Password, err = passwords.read("")
			if err != nil {
				return err
			}
		} else if onTerminal() && !asJSON {
			options.AskPassword = func() (string, error) {
				return passwords.readTwice("The admin's password (none to have one generated)")
			}
		}
		result, err := publisher.Init(command.Context(), *config, options)
		if err != nil {
			return err
		}
		if result.PasswordKept {
			notify(command, "warning: "+result.User+" keeps another password than the one given; --force replaces it")
		}
		return report(command, result, func(out io.Writer) {
			fmt.Fprintf(out, "Admin:\t%s\n", result.User)
			if result.Password != "" {
				fmt.Fprintf(out, "Password:\t%s\n", result.Password)
			}
			fmt.Fprintf(out, "Login token:\t%s\nTrust root:\t%s\n", result.Token, result.Trust)
			if result.Policy != "" {
				fmt.Fprintf(out, "Policy:\t%s\n", result.Policy)
			}
		})
	}
	return command
}

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, restoreCommand) }

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore [FILE]",
		Short: "Make a data folder from a backup, and verify it",
		Long: "Make a data folder from a backup, and verify it.\n\n" +
			"The registry then serves reads, and signs nothing until it has caught up from a mirror (--from) or you\n" +
			"have accepted the rollback. Without FILE, this does either for a folder that was restored before.",
		Example: "  granary restore granary.tar --data /var/lib/granary --from https://mirror.example.com\n" +
			"  granary restore --data /var/lib/granary --accept-rollback",
		Args: cobra.MaximumNArgs(1),
	}
	config := addServiceFlags(command)
	flags := command.Flags()
	var options publisher.RestoreOptions
	flags.StringVar(&options.From, "from", "", "a mirror to take later commits from, by `URL` or by its data folder")
	flags.BoolVar(&options.AcceptRollback, "accept-rollback", false,
		"give up what came after the backup, and issue a new trust root so that readers follow")
	flags.BoolVar(&options.KeepTokens, "keep-tokens", false, "keep logins and tokens, also those revoked since the backup")
	flags.StringVar(&options.Keys, "keys", "", "`folder` with the signing keys, if the backup has none or older ones")
	flags.StringArrayVar(&options.SignWith, "sign-with", nil,
		"with --accept-rollback: an offline root `key`, as a file or KMS URI; may be repeated")
	trust := flags.String("trust", "", "`file` with a trust root that the backup must carry")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		options.File = strings.Join(args, "")
		options.Token = strings.TrimSpace(os.Getenv("GRANARY_TOKEN"))
		options.Trust, err = readTrust(*trust)
		if err != nil {
			return err
		}
		result, err := publisher.Restore(command.Context(), *config, options)
		if err != nil {
			return err
		}
		for _, warning := range result.Warnings {
			notify(command, "warning: "+warning)
		}
		err = report(command, result, func(out io.Writer) {
			printIndexHeads(out, result.Indexes)
			if options.File != "" {
				fmt.Fprintf(out, "Restored and verified. Logins and tokens ended: %d.\n", result.TokensEnded)
			}
			if len(result.Waiting) > 0 {
				fmt.Fprintf(out,
					"Nothing is signed until these have caught up: %s.\nRun `granary restore` without a file, with --from MIRROR or --accept-rollback.\n",
					strings.Join(result.Waiting, ", "))
			} else {
				fmt.Fprintln(out, "The registry takes writes.")
			}
		})
		if err == nil && options.From != "" && len(result.Waiting) > 0 {
			err = errors.New("not every index has caught up")
		}
		return err
	}
	return command
}

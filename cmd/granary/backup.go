package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, backupCommand) }

func backupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "backup --out FILE",
		Short: "Copy the whole registry into one file, also while it is serving",
		Example: "  granary backup --data /var/lib/granary --out granary.tar\n" +
			"  granary backup --policy cluster.toml --out granary.tar --without-keys",
		Args: cobra.NoArgs,
	}
	config := addServiceFlags(command)
	out := command.Flags().String("out", "", "the `file` to write")
	withoutKeys := command.Flags().Bool("without-keys", false, "leave out the private signing keys")
	_ = command.MarkFlagRequired("out") // the flag exists
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result, err := publisher.Backup(command.Context(), *config, *out, !*withoutKeys)
		if err != nil {
			return err
		}
		return report(command, result, func(out io.Writer) {
			printIndexHeads(out, result.Indexes)
			fmt.Fprintf(out, "Wrote %s: %d blobs, %d bytes.\n", result.File, result.Blobs, result.Bytes)
			if result.Keys {
				fmt.Fprintln(out, "It holds the private signing keys, unencrypted: whoever has it can sign for the registry.")
			} else {
				fmt.Fprintln(out, "It holds no private signing keys: keep a copy of keys/ elsewhere.")
			}
		})
	}
	return command
}

func printIndexHeads(out io.Writer, heads []api.IndexHead) {
	for _, head := range heads {
		fmt.Fprintf(out, "%s\tserial %d\tcommit %.12s\ttrust root %d\n", head.Index, head.Serial, head.Commit, head.Root)
	}
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, gcCommand) }

func gcCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "gc",
		Short:   "Remove the blobs, packs and temporary files that nothing refers to; also while serving",
		Example: "  granary gc --data /var/lib/granary",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	dry := command.Flags().Bool("dry-run", false, "count the blobs and temporary files, and remove nothing")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result, err := publisher.Collect(command.Context(), *config, *dry)
		if err != nil {
			return err
		}
		return report(command, result, func(out io.Writer) {
			if *dry {
				fmt.Fprintf(out, "Would remove %d blobs (%d bytes) and %d temporary files.\n", result.Blobs, result.BlobBytes, result.Temporary)
			} else {
				fmt.Fprintf(out, "Removed %d blobs (%d bytes), %d packs and %d temporary files.\n",
					result.Blobs, result.BlobBytes, result.Packs, result.Temporary)
			}
		})
	}
	return command
}

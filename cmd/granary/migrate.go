package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, migrateCommand) }

func migrateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "migrate",
		Short:   "Move a stopped single-machine registry into the cluster that the policy names",
		Example: "  granary migrate --data /var/lib/granary --policy cluster.toml",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result, err := publisher.Migrate(command.Context(), *config)
		if err != nil {
			return err
		}
		return report(command, result, func(out io.Writer) {
			fmt.Fprintf(out,
				"Moved %d indexes, %d blobs and %d rows. Start the instances with this policy.\n", result.Indexes, result.Blobs, result.Rows)
			fmt.Fprintln(out, "The folder still holds its copy, keys included; delete it once the cluster is serving.")
		})
	}
	return command
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, repairCommand) }

func repairCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "repair",
		Short:   "Check the service's static files against git, and write those that differ; also while serving",
		Example: "  granary repair --data /var/lib/granary",
		Args:    cobra.NoArgs,
	}
	config := addServiceFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		trees, err := publisher.Repair(command.Context(), *config)
		if err != nil {
			return err
		}
		type result struct {
			Indexes []api.Repaired `json:"indexes"`
		}
		return report(command, result{trees}, func(out io.Writer) {
			for _, tree := range trees {
				fmt.Fprintf(out, "%s\t%d files\t%d written\t%d removed\n", tree.Index, tree.Files, tree.Written, tree.Removed)
			}
		})
	}
	return command
}

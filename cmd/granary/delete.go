package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, deleteCommand) }

func deleteCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "delete NAME (VERSION | --all)",
		Short: "Remove a release from a volatile index, freeing its version",
		Example: `  granary delete acme/json 1.3.0-dev.1 --index snapshots
  granary delete acme/json --all --index snapshots --yes`,
		Args: cobra.RangeArgs(1, 2),
	}
	e := addEditing(command, index.Delete, func(e *editing, args []string) (string, error) {
		if err := e.versionOrAll(args); err != nil {
			return "", err
		}
		return "Deleted " + e.release(), confirm(command, e.yes, "deletes "+e.release()+" from "+e.index)
	}).addReasonFlag(command, "why; it stays in the history")
	command.Flags().BoolVar(&e.edit.All, "all", false, "delete every version")
	return command
}

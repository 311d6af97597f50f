package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, revokeCommand) }

func revokeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "revoke NAME (VERSION | --all)",
		Short: "Delete a release's content for good",
		Long: `Delete a release's content for good. A signed tombstone stays, so the name and
version are never used again. To keep lockfiles working, yank instead.`,
		Example: `  granary revoke acme/json 1.2.0 --reason "Leaked a key"
  granary revoke acme/json --all --yes`,
		Args: cobra.RangeArgs(1, 2),
	}
	e := addEditing(command, index.Revoke, func(e *editing, args []string) (string, error) {
		if err := e.versionOrAll(args); err != nil {
			return "", err
		}
		return "Revoked " + e.release(), confirm(command, e.yes, "deletes "+e.release()+" for good, and breaks every lockfile that names it")
	}).addReasonFlag(command, "why; it is signed into the tombstone")
	command.Flags().BoolVar(&e.edit.All, "all", false, "revoke every version")
	return command
}

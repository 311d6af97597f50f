package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, transferCommand) }

func transferCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "transfer NAME --to IDENTITY",
		Short:   "Give a package to another identity",
		Example: "  granary transfer pypi:acme-json --to json-team",
		Args:    cobra.ExactArgs(1),
	}
	e := addEditing(command, index.Transfer, func(e *editing, _ []string) (string, error) {
		if err := index.CheckIdentity(e.edit.To); err != nil {
			return "", index.Errorf(index.Invalid, "--to must name the new owner: %w", err)
		}
		return "Transferred " + e.edit.Package + " to " + e.edit.To,
			confirm(command, e.yes, "gives "+e.edit.Package+" to "+e.edit.To+", and only its members can give it back")
	})
	command.Flags().StringVar(&e.edit.To, "to", "", "the `identity` to own the package")
	return command
}

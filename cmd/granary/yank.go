package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, yankCommand) }

func yankCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "yank NAME VERSION",
		Short:   "Keep a release out of new resolves; lockfiles still get it",
		Example: `  granary yank acme/json 1.2.0 --reason "Breaks on empty input"`,
		Args:    cobra.ExactArgs(2),
	}
	addEditing(command, index.Yank, func(e *editing, args []string) (string, error) {
		e.edit.Version = args[0]
		return "Yanked " + e.release(), nil
	}).addReasonFlag(command, "why, for those who have it installed; it stays in the history")
	return command
}

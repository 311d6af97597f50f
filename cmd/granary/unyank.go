package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, unyankCommand) }

func unyankCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "unyank NAME VERSION",
		Short:   "Let new resolves choose a yanked release again",
		Example: "  granary unyank acme/json 1.2.0",
		Args:    cobra.ExactArgs(2),
	}
	addEditing(command, index.Unyank, func(e *editing, args []string) (string, error) {
		e.edit.Version = args[0]
		return "Unyanked " + e.release(), nil
	}).addReasonFlag(command, "why; it stays in the history")
	return command
}

package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, deprecateCommand) }

func deprecateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "deprecate NAME VERSION (--reason TEXT | --clear)",
		Short: "Warn those who install a release",
		Example: `  granary deprecate acme/json 1.2.0 --reason "Use acme/json2"
  granary deprecate acme/json 1.2.0 --clear`,
		Args: cobra.ExactArgs(2),
	}
	lift := command.Flags().Bool("clear", false, "take the warning away")
	addEditing(command, index.Deprecate, func(e *editing, args []string) (string, error) {
		e.edit.Version = args[0]
		if *lift == (e.edit.Reason != "") {
			return "", errors.New("give either --reason or --clear")
		}
		if *lift {
			return e.release() + " is no longer deprecated", nil
		}
		return "Deprecated " + e.release(), nil
	}).addReasonFlag(command, "the warning")
	return command
}

package main

import "github.com/spf13/cobra"

func init() { register(usingGroup, previousCommand) }

func previousCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "previous NAME VERSION",
		Short:   "Print the version that comes before another",
		Long:    "Print the highest version below VERSION that is not revoked. VERSION itself need not exist.",
		Example: "  granary previous gren-lang/core 7.4.0",
		Args:    cobra.ExactArgs(2),
	}
	connection := addConnectionFlags(command).addReadFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		reader, err := connection.client(command)
		if err != nil {
			return err
		}
		previous, err := reader.Previous(command.Context(), args[0], args[1])
		if err != nil {
			return err
		}
		return reportVersion(command, previous)
	}
	return command
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
)

func init() { register(usingGroup, latestCommand) }

func latestCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "latest NAME",
		Short: "Print a package's latest version",
		Example: `  granary latest gren-lang/core --compiler 0.6.3
  granary latest ` + examples.Upstream,
		Args: cobra.ExactArgs(1),
	}
	connection := addConnectionFlags(command).addReadFlags(command).addMinAgeFlag(command)
	compiler := command.Flags().String("compiler", "", "only releases that work with this `version` of the compiler")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		reader, err := connection.client(command)
		if err != nil {
			return err
		}
		latest, err := reader.Latest(command.Context(), args[0], *compiler)
		if err != nil {
			return err
		}
		return reportVersion(command, latest)
	}
	return command
}

func reportVersion(command *cobra.Command, version client.Version) error {
	return report(command, version, func(out io.Writer) { fmt.Fprintln(out, version.Version) })
}

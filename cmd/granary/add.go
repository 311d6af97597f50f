package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
)

func init() { register(usingGroup, addCommand) }

func addCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "add NAME[@RANGE]...",
		Short: "Add dependencies to a project, and install it",
		Long:  "Add the newest version that fits to gren.json or granary.toml, keeping its layout, and install.",
		Example: `  granary add gren-lang/url
  granary add 'acme/json@~1.2.0'`,
		Args: cobra.MinimumNArgs(1),
	}
	project := addProjectFlags(command).addDirFlag(command)
	command.RunE = func(command *cobra.Command, packages []string) error {
		return project.install(command, (*client.Client).Add, packages)
	}
	return command
}

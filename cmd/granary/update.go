package main

import (
	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
)

func init() { register(usingGroup, updateCommand) }

func updateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "update [NAME...]",
		Short: "Move packages to the newest versions that fit, and install",
		Long: `Move the named packages, or all, to the newest versions that fit, and install.

A granary.toml's ranges stay as they are. A Gren application stays within each direct
dependency's major version, and a Gren package has its lower bounds raised. To go
further, run ` + "`granary add NAME`.",
		Example: `  granary update
  granary update acme/json --min-age 3d`,
	}
	project := addProjectFlags(command).addDirFlag(command)
	command.RunE = func(command *cobra.Command, names []string) error {
		return project.install(command, (*client.Client).Update, names)
	}
	return command
}

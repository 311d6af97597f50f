package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
)

func init() { register(usingGroup, installCommand) }

func installCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "install [DIR]",
		Short: "Download and verify a project's packages",
		Long: `Download and verify the packages of a gren.json or granary.toml, into gren_packages
or granary_packages, and record their digests in granary.lock.`,
		Example: `  granary install
  granary install ./app --locked --registry https://cdn.example.com`,
		Args: cobra.MaximumNArgs(1),
	}
	project := addProjectFlags(command)
	command.Flags().BoolVar(&project.Locked, "locked", false, "fail rather than change granary.lock or the manifest")
	command.RunE = func(command *cobra.Command, args []string) error {
		if len(args) == 1 {
			project.Dir = args[0]
		}
		install := func(reader *client.Client, ctx context.Context, project client.Project, _ ...string) (*client.Resolution, error) {
			return reader.Install(ctx, project)
		}
		return project.install(command, install, nil)
	}
	return command
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"
)

func init() { register(usingGroup, resolveCommand) }

func resolveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "resolve [DIR]",
		Short: "Print the versions that fit a project, and change nothing",
		Long: `Print the newest versions that fit a project's ranges, compiler and platform, or
explain why there are none. Versions in granary.lock are kept while they fit.`,
		Example: `  granary resolve
  granary resolve ./app --min-age 7d --json`,
		Args: cobra.MaximumNArgs(1),
	}
	project := addProjectFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		if len(args) == 1 {
			project.Dir = args[0]
		}
		reader, err := project.client(command)
		if err != nil {
			return err
		}
		resolution, err := reader.Resolve(command.Context(), project.Project)
		if err != nil {
			return err
		}
		return report(command, resolution, func(out io.Writer) {
			for _, pkg := range resolution.Packages {
				fmt.Fprintf(out, "%s\t%s\n", pkg.Name, pkg.Version)
			}
		})
	}
	return command
}

package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
)

func init() { register(publishingGroup, tagCommand) }

func tagCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "tag NAME (VERSION | --remove) TAG...",
		Short: "Point tags at a release, or remove them",
		Example: `  granary tag ` + examples.Name + ` 2.0.0-rc.1 next
  granary tag ` + examples.Name + ` --remove next`,
		Args: cobra.MinimumNArgs(2),
	}
	remove := command.Flags().Bool("remove", false, "remove the tags")
	addEditing(command, index.Tag, func(e *editing, args []string) (string, error) {
		if *remove {
			e.edit.Tags = args
			return "Removed " + strings.Join(args, ", ") + " from " + e.edit.Package, nil
		}
		e.edit.Version, e.edit.Tags = args[0], args[1:]
		if e.edit.Version == "" || len(e.edit.Tags) == 0 {
			return "", errors.New("give a version and at least one tag, or --remove")
		}
		return "Tagged " + e.release() + " as " + strings.Join(e.edit.Tags, ", "), nil
	})
	return command
}

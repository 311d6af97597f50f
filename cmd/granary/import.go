package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/uploader"
)

func init() { register(publishingGroup, importCommand) }

func importCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import GIT",
		Short: "Publish every version tag of a git repository",
		Long: `Publish every version tag (1.2.3 or v1.2.3) of a git repository, by URL or path.

Each tag that cannot be published is reported and skipped. The command fails only
if every tag is skipped or the registry cannot be used. A second run changes nothing.`,
		Example: `  granary import https://example.com/acme/json.git
  granary import ../json --dry-run`,
		Args: cobra.ExactArgs(1),
	}
	upload := addUploadFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		batch, err := uploader.NewBatch(upload.format)
		if err != nil {
			return err
		}
		defer batch.Close()
		if err := batch.AddTags(command.Context(), args[0]); err != nil {
			return err
		}
		skipped, err := upload.send(command, batch, "skipped tag")
		if err == nil && skipped == len(batch.Items) {
			err = errors.New("every tag was skipped")
		}
		return err
	}
	return command
}

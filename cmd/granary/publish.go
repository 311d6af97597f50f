package main

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/uploader"
)

func init() { register(publishingGroup, publishCommand) }

func publishCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "publish [PATH...]",
		Short: "Publish project folders or built files",
		Long: `Publish project folders or built files, many at once; by default the current folder.

A folder with a ` + packedManifests() + ` is packed. A file is a
` + archiveTypes() + `.
Publishing the same content again changes nothing.

With --atomic, all land in one commit or none does. If that is cut off, the same
command takes it up again and uploads only what is missing.`,
		Example: `  granary publish
  granary publish ` + examples.Files + ` --identity acme
  granary publish ./module --version v1.2.0
  granary publish --atomic --sign packages/*
  granary publish --bulk releases.tar`,
	}
	upload := addUploadFlags(command)
	version := upload.addReleaseFlags(command)
	bulk := command.Flags().Bool("bulk", false, "PATH is one tar or zip of built files, such as granary export writes")
	for _, other := range []string{"version", "tag", "sign", "key", "collect", "sign-only"} {
		command.MarkFlagsMutuallyExclusive("bulk", other)
	}
	command.RunE = func(command *cobra.Command, paths []string) error {
		if *bulk {
			return upload.sendBulk(command, paths)
		}
		batch, err := upload.pack(paths, *version)
		if err != nil {
			return err
		}
		defer batch.Close()
		refusals, err := upload.send(command, batch, "refused")
		if err == nil && refusals > 0 {
			err = fmt.Errorf("%d of %d not published", refusals, len(batch.Items))
		}
		return err
	}
	return command
}

func (u *uploadFlags) sendBulk(command *cobra.Command, paths []string) error {
	if len(paths) != 1 {
		return errors.New("--bulk takes one tar or zip")
	}
	service, err := u.service()
	if err != nil {
		return err
	}
	summary, err := uploader.SendBulk(command.Context(), service, u.index, paths[0], url.Values{
		"format": {u.format}, "identity": {u.template.Identity}, "private": {strconv.FormatBool(u.template.Private)},
		"atomic": {strconv.FormatBool(u.atomic)}, "dryRun": {strconv.FormatBool(u.template.DryRun)},
	})
	if err != nil {
		return err
	}
	return u.reportSummary(command, nil, summary)
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/publishing"
	"github.com/granary/granary/index/client"
)

func init() { register(publishingGroup, publishCommand) }

// uploadFlags is the flags that publish and import share.
type uploadFlags struct {
	*connection
	template client.Upload
	format   string
	jobs     int
}

func addUploadFlags(command *cobra.Command) *uploadFlags {
	u := &uploadFlags{connection: addConnectionFlags(command)}
	flags := command.Flags()
	flags.StringVar(&u.format, "format", "", "the `format`, where the manifest or the file's name does not tell")
	flags.StringVar(&u.template.Identity, "identity", "", "the `identity` to own a new package whose name spells none")
	flags.BoolVar(&u.template.Private, "private", false, "publish to the identity's private index")
	flags.BoolVar(&u.template.DryRun, "dry-run", false, "run every check and store nothing")
	flags.IntVar(&u.jobs, "jobs", publishing.DefaultJobs, "uploads at once")
	addJSONFlag(command)
	return u
}

// send publishes a batch and prints the results. It returns how many items were
// refused, each of which it has reported after the word refused.
func (u *uploadFlags) send(command *cobra.Command, batch *publishing.Batch, refused string) (int, error) {
	service, err := u.service()
	if err != nil {
		return 0, err
	}
	refusals := 0
	var sole error // the refusal of the only item says more than a count would
	results, failure := batch.Send(command.Context(), u.jobs, publishing.To(service, u.index, u.template), func(result publishing.Result) {
		if result.Error == nil {
			notifyWarnings(command, result.Receipt)
			return
		}
		refusals++
		if message := refused + " " + result.Source + ": " + result.Error.Message; len(batch.Items) == 1 {
			sole = errors.New(message)
		} else {
			notify(command, message)
		}
	})
	if err := reportPublished(command, results, u.template.DryRun); err != nil {
		return refusals, err
	}
	return refusals, cmp.Or(failure, sole)
}

func notifyWarnings(command *cobra.Command, receipt *client.Receipt) {
	for _, warning := range receipt.Warnings {
		notify(command, "warning: "+warning)
	}
}

func reportPublished(command *cobra.Command, results []publishing.Result, dryRun bool) error {
	type published struct {
		Releases []publishing.Result `json:"releases"`
	}
	return report(command, published{results}, func(out io.Writer) {
		for _, r := range results {
			switch {
			case r.Error != nil:
			case r.Question != "":
				fmt.Fprintf(out, "%s %s waits for approval: %s\n", r.Name, r.Version, r.Question)
			case !r.Changed:
				fmt.Fprintf(out, "%s %s is already in %s\n", r.Name, r.Version, r.Index)
			case dryRun:
				fmt.Fprintf(out, "Would publish %s %s to %s\n", r.Name, r.Version, r.Index)
			default:
				fmt.Fprintf(out, "Published %s %s to %s\n", r.Name, r.Version, r.Index)
			}
		}
	})
}

func publishCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "publish [PATH...]",
		Short: "Publish project folders or built files",
		Long: `Publish project folders or built files, many at once; by default the current folder.

A folder with a gren.json, granary.toml or go.mod is packed. A file is a Gren
bundle, generic archive, npm tarball, wheel, sdist, crate or Go module zip.
Publishing the same content again changes nothing.`,
		Example: `  granary publish
  granary publish dist/*.whl --identity acme
  granary publish ./module --version v1.2.0`,
	}
	upload := addUploadFlags(command)
	version := command.Flags().String("version", "", "the `version` of a Go module; for other projects it must match the manifest")
	command.Flags().StringArrayVar(&upload.template.Tags, "tag", nil, "point this `tag` at the release; may be repeated")
	command.RunE = func(command *cobra.Command, paths []string) error {
		if len(paths) == 0 {
			paths = []string{"."}
		}
		batch, err := publishing.NewBatch(upload.format)
		if err != nil {
			return err
		}
		defer batch.Close()
		batch.AddPaths(paths, *version)
		refusals, err := upload.send(command, batch, "refused")
		if err == nil && refusals > 0 {
			err = fmt.Errorf("%d of %d not published", refusals, len(paths))
		}
		return err
	}
	return command
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/citoken"
	"github.com/granary/granary/cmd/internal/mirrorwait"
	"github.com/granary/granary/cmd/internal/uploader"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

// uploadFlags is the flags that publish, import and transaction share.
type uploadFlags struct {
	*connection
	signing     *signingFlags
	template    client.Upload
	format      string
	jobs        int
	atomic      bool
	waitMirrors bool
}

func addUploadFlags(command *cobra.Command) *uploadFlags {
	u := addPackageFlags(command, addConnectionFlags(command))
	u.addCommitFlags(command)
	u.signing.addSignOnly(command)
	command.Flags().BoolVar(&u.atomic, "atomic", false, "publish all in one commit, or none")
	addJSONFlag(command)
	return u
}

// addPackageFlags adds the flags that say what to upload, and how.
func addPackageFlags(command *cobra.Command, c *connection) *uploadFlags {
	signing := addSigningFlags(command).addSign(command, "sign every file as one of its maintainers").addCollect(command)
	u := &uploadFlags{connection: c, signing: signing}
	flags := command.Flags()
	flags.StringVar(&u.format, "format", "", "the `format`, where the manifest or the file's name does not tell")
	flags.StringVar(&u.template.Identity, "identity", "", "the `identity` to own a new package whose name spells none")
	flags.BoolVar(&u.template.Private, "private", false, "publish to the identity's private index")
	flags.IntVar(&u.jobs, "jobs", uploader.DefaultJobs, "uploads at once")
	return u
}

func (u *uploadFlags) addCommitFlags(command *cobra.Command) {
	command.Flags().BoolVar(&u.template.DryRun, "dry-run", false, "run every check and store nothing")
	command.Flags().BoolVar(&u.waitMirrors, "wait-mirrors", false, "wait until the mirrors have the releases")
}

// addReleaseFlags adds the flags of commands that take paths, and returns --version.
func (u *uploadFlags) addReleaseFlags(command *cobra.Command) *string {
	command.Flags().StringArrayVar(&u.template.Tags, "tag", nil, "point this `tag` at the release; may be repeated")
	return command.Flags().String("version", "", "the `version` of "+unversionedProjects()+"; for other projects it must match the manifest")
}

// pack reads some paths, or the current folder. The caller closes the batch.
func (u *uploadFlags) pack(paths []string, version string) (*uploader.Batch, error) {
	if len(paths) == 0 {
		paths = []string{"."}
	}
	batch, err := uploader.NewBatch(u.format)
	if err == nil {
		batch.AddPaths(paths, version)
	}
	return batch, err
}

func (u *uploadFlags) sign(command *cobra.Command, batch *uploader.Batch) error {
	if !u.signing.wanted() {
		return nil
	}
	signer, err := u.signing.open(command)
	if err != nil {
		return err
	}
	return batch.Sign(signer)
}

// send publishes a batch and prints the results. It returns how many items were
// refused, each of which it has reported after the word refused.
func (u *uploadFlags) send(command *cobra.Command, batch *uploader.Batch, refused string) (int, error) {
	if err := u.sign(command, batch); err != nil {
		return 0, err
	}
	if u.signing.only {
		err := u.signing.reportCollected(command) // also what was signed beside a refusal
		return 0, cmp.Or(batch.Refusal(), err)
	}
	service, err := u.service()
	if err != nil {
		return 0, err
	}
	if u.atomic {
		summary, err := batch.SendAtomically(command.Context(), service, u.index, u.template, u.jobs, func(message string) {
			notify(command, message)
		})
		if err != nil {
			return 0, err
		}
		return 0, u.reportSummary(command, batch, summary)
	}
	refusals := 0
	var sole error // the refusal of the only item says more than a count would
	results, failure := batch.Send(command.Context(), u.jobs, uploader.To(service, u.index, u.template), func(result uploader.Result) {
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
	if err := u.reportPublished(command, results); err != nil {
		return refusals, err
	}
	return refusals, cmp.Or(failure, sole)
}

// reportSummary prints the answer to a transaction or a bulk archive. batch may be nil.
func (u *uploadFlags) reportSummary(command *cobra.Command, batch *uploader.Batch, summary api.Summary) error {
	results := batch.Results(summary)
	for _, result := range results {
		if result.Error != nil {
			notify(command, "refused "+result.Source+": "+result.Error.Message)
		} else {
			notifyWarnings(command, result.Receipt)
		}
	}
	err := u.reportPublished(command, results)
	if err == nil && summary.Refused > 0 {
		err = fmt.Errorf("%d of %d not published", summary.Refused, len(results))
	}
	return err
}

func notifyWarnings(command *cobra.Command, receipt *client.Receipt) {
	for _, warning := range receipt.Warnings {
		notify(command, "warning: "+warning)
	}
}

// awaitMirrors returns nil unless it was asked to wait and could. The releases stand either way.
func (u *uploadFlags) awaitMirrors(command *cobra.Command, results []uploader.Result) *mirrorwait.Outcome {
	if !u.waitMirrors || u.template.DryRun {
		return nil
	}
	var receipts []*client.Receipt
	for _, result := range results {
		receipts = append(receipts, result.Receipt)
	}
	var outcome mirrorwait.Outcome
	service, err := u.service()
	if err == nil {
		outcome, err = mirrorwait.Mirrors(command.Context(), service, receipts, mirrorwait.Patience)
	}
	if err != nil {
		notify(command, "warning: could not wait for the mirrors: "+err.Error())
		return nil
	}
	return &outcome
}

func (u *uploadFlags) reportPublished(command *cobra.Command, results []uploader.Result) error {
	type published struct {
		Releases []uploader.Result   `json:"releases"`
		Mirrors  *mirrorwait.Outcome `json:"mirrors,omitempty"`
	}
	mirrors, dryRun := u.awaitMirrors(command, results), u.template.DryRun
	return report(command, published{results, mirrors}, func(out io.Writer) {
		for _, r := range results {
			switch {
			case r.Error != nil:
			case r.Question != "" && dryRun:
				fmt.Fprintf(out, "%s %s would wait for approval: %s\n", r.Name, r.Version, r.Question)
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
		if mirrors != nil {
			fmt.Fprintln(out, mirrors.String())
		}
	})
}

// service is the connection's but that, in CI with no token, it swaps the job's OIDC token for one.
func (u *uploadFlags) service() (client.Service, error) {
	service, err := u.connection.service()
	if err == nil && service.Token == "" && citoken.Available() {
		var token api.Token
		token, err = citoken.Exchange(context.Background(), service.URL, api.Exchange{Identity: u.template.Identity, Index: u.index})
		service.Token, u.swapped = token.Token, token.Token
	}
	return service, err
}

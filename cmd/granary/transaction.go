package main

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/uploader"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(publishingGroup, func() *cobra.Command {
		return commandFamily("transaction", "Gather releases, from any number of machines, and publish them in one commit",
			transactionOpen, transactionAdd, transactionStatus, transactionClose, transactionAbandon, transactionList)
	})
}

func transactionOpen(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "open",
		Short:   "Open a transaction and print its ID",
		Args:    cobra.NoArgs,
		Example: "  id=$(granary transaction open)\n  granary transaction open --name release-1.2.0",
	}
	name := command.Flags().String("name", "", "opening again with this `name` gives the same transaction, as long as it is open")
	command.RunE = func(command *cobra.Command, _ []string) error {
		t, err := callAPI[api.Transaction](command, c, http.MethodPost, client.IndexPath(c.index, "transactions"), api.NewTransaction{Key: *name})
		if err != nil {
			return err
		}
		return report(command, t, func(out io.Writer) { fmt.Fprintln(out, t.ID) })
	}
	return command
}

func transactionAdd(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "add ID [PATH...]",
		Short:   "Add project folders or built files, and upload what is missing",
		Args:    cobra.MinimumNArgs(1),
		Example: "  granary transaction add $id " + examples.Files,
	}
	upload := addPackageFlags(command, c)
	version := upload.addReleaseFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		batch, err := upload.pack(args[1:], *version)
		if err != nil {
			return err
		}
		defer batch.Close()
		service, err := c.service()
		if err != nil {
			return err
		}
		if err := batch.Refusal(); err != nil {
			return err
		}
		if err := upload.sign(command, batch); err != nil {
			return err
		}
		path := uploader.TransactionPath(args[0])
		t, err := callAPI[api.Transaction](command, c, http.MethodPost,
			path+"/releases", api.Manifests{Releases: batch.Manifests(upload.template)})
		if err != nil {
			return err
		}
		sent, err := batch.Upload(command.Context(), service, t, upload.jobs)
		if err != nil {
			return err
		}
		return callAndSay[api.Transaction](command, c, http.MethodGet, path, nil,
			fmt.Sprintf("Added %d and uploaded %d files; the transaction holds %d", len(batch.Items), sent, t.Count))
	}
	return command
}

func transactionStatus(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "status ID",
		Short:   "Show what a transaction holds, and what it still needs",
		Args:    cobra.ExactArgs(1),
		Example: "  granary transaction status $id",
		RunE: func(command *cobra.Command, args []string) error {
			t, err := callAPI[api.Transaction](command, c, http.MethodGet, uploader.TransactionPath(args[0]), nil)
			if err != nil {
				return err
			}
			return report(command, t, func(out io.Writer) {
				fmt.Fprintf(out, "Transaction %s in %s, opened by %s at %s\n", t.ID, t.Index, t.Opener, moment(t.Opened))
				if s := t.Summary; s != nil {
					fmt.Fprintf(out, "Closed: %d published, %d unchanged, %d put to a vote\n", s.Published, s.Unchanged, s.Held)
				}
				for _, m := range t.Releases {
					state := "ready"
					if slices.ContainsFunc(m.Contents(), func(file api.Content) bool { return slices.Contains(t.Needed, file.SHA256) }) {
						state = "not uploaded"
					}
					fmt.Fprintf(out, "%s\t%d bytes\t%s\n", m.FileName, m.Size, state)
				}
			})
		},
	}
}

func transactionClose(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "close ID",
		Short:   "Publish a transaction's releases in one commit; after a refusal it stays open",
		Args:    cobra.ExactArgs(1),
		Example: "  granary transaction close $id",
	}
	upload := &uploadFlags{connection: c}
	upload.addCommitFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		summary, err := callAPI[api.Summary](command, c, http.MethodPut,
			uploader.TransactionPath(args[0])+"/close?dryRun="+strconv.FormatBool(upload.template.DryRun), nil)
		if err != nil {
			return err
		}
		return upload.reportSummary(command, nil, summary)
	}
	return command
}

func transactionAbandon(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "abandon ID",
		Short:   "Remove an open transaction and its files; an admin may remove anyone's",
		Args:    cobra.ExactArgs(1),
		Example: "  granary transaction abandon $id",
		RunE: func(command *cobra.Command, args []string) error {
			return callAndSay[api.Transaction](command, c, http.MethodDelete, uploader.TransactionPath(args[0]), nil, "Abandoned "+args[0])
		},
	}
}

func transactionList(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List your open transactions",
		Args:    cobra.NoArgs,
		Example: "  granary transaction list --all",
	}
	all := command.Flags().Bool("all", false, "everyone's, for an instance admin")
	command.RunE = func(command *cobra.Command, _ []string) error {
		list, err := callAPI[api.Transactions](command, c, http.MethodGet, apiPath("/transactions")+"?all="+strconv.FormatBool(*all), nil)
		if err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "ID\tINDEX\tOPENER\tOPENED\tRELEASES\tBYTES")
			for _, t := range list.Transactions {
				fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%d\t%d\n", t.ID, t.Index, t.Opener, moment(t.Opened), t.Count, t.Bytes)
			}
		})
	}
	return command
}

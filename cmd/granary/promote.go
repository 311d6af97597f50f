package main

import (
	"errors"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() { register(publishingGroup, promoteCommand) }

func promoteCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "promote NAME VERSION --to INDEX",
		Short:   "Copy a release from --index to another, with the same digests",
		Example: "  granary promote acme/json 1.2.0 --index staging --to main",
		Args:    cobra.ExactArgs(2),
	}
	c := addConnectionFlags(command)
	var promotion api.Promotion
	command.Flags().StringVar(&promotion.To, "to", "", "the `index` that gets the release")
	command.Flags().BoolVar(&promotion.Public, "public", false, "make the release public, although its package is private")
	command.Flags().BoolVar(&promotion.DryRun, "dry-run", false, "run every check and store nothing")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		promotion.Package, promotion.Version = args[0], args[1]
		if promotion.To == "" {
			return errors.New("name the index that gets the release, with --to")
		}
		receipt, err := callAPI[client.Receipt](command, c, http.MethodPost, client.IndexPath(c.index, "promote"), promotion)
		if err != nil {
			return err
		}
		verb := map[bool]string{false: "Promoted ", true: "Would promote "}[promotion.DryRun]
		return reportReceipt(command, &receipt, verb+receipt.Name+" "+receipt.Version+" to "+receipt.Index)
	}
	return command
}

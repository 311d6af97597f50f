package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func init() { register(operatingGroup, refreshCommand) }

func refreshCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "refresh",
		Short:   "Sign a new head for an index, so that it does not expire",
		Long:    "Sign a new head for an index, so that it does not expire. A running service does this daily by itself.",
		Example: "  granary refresh --index main",
		Args:    cobra.NoArgs,
	}
	connection := addConnectionFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		service, err := connection.service()
		if err != nil {
			return err
		}
		receipt, err := service.Refresh(command.Context(), connection.index)
		if err != nil {
			return err
		}
		return reportReceipt(command, receipt, fmt.Sprintf("Signed head %d of %s", receipt.Serial, receipt.Index))
	}
	return command
}

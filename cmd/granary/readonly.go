package main

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, readOnlyCommand) }

func readOnlyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:       "read-only on|off",
		Short:     "Have the registry refuse writes, or take them again",
		Example:   "  granary read-only on",
		ValidArgs: []string{"on", "off"}, Args: cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
	}
	c := addConnectionFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		return callAndSay[api.ReadOnly](command, c, http.MethodPut, apiPath("/admin/read-only"),
			api.ReadOnly{On: args[0] == "on"}, "Read-only mode is "+args[0])
	}
	return command
}

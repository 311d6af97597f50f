package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() {
	register(operatingGroup, func() *cobra.Command {
		return commandFamily("hook", "Watch, test and replay the hooks of policy.toml", hookListCommand, hookTestCommand, hookReplayCommand)
	})
}

func hookListCommand(c *connection) *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "Show each hook's lag and last error", Example: "  granary hook list", Args: cobra.NoArgs}
	command.RunE = func(command *cobra.Command, _ []string) error {
		list, err := callAPI[api.Hooks](command, c, http.MethodGet, apiPath("/admin/hooks"), nil)
		if err != nil {
			return err
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "NAME\tKIND\tTARGET\tSTATE\tPOSITION\tLAG\tDELIVERED\tLAST ERROR")
			for _, hook := range list.Hooks {
				state, lastError := "ok", "-"
				if hook.Disabled {
					state = "disabled"
				} else if hook.Failures > 0 {
					state = "failing"
				}
				if hook.LastError != "" {
					lastError = moment(hook.Failed) + " " + oneLine(hook.LastError)
				}
				fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%d\t%d (%ds)\t%s\t%s\n",
					hook.Name, hook.Kind, hook.Target, state, hook.Position, hook.Lag, hook.LagSeconds, moment(hook.Delivered), lastError)
			}
		})
	}
	return command
}

func hookTestCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "test NAME",
		Short:   "Have the service send a test event, or try a deploy's target",
		Example: "  granary hook test site",
		Args:    cobra.ExactArgs(1),
	}
	command.RunE = func(command *cobra.Command, args []string) error {
		trial, err := callAPI[api.HookTrial](command, c, http.MethodPost, apiPath("/admin/hooks/%s/test", args[0]), nil)
		if err != nil {
			return err
		}
		err = report(command, trial, func(out io.Writer) {
			if trial.OK {
				fmt.Fprintf(out, "The hook %s works\n", args[0])
			}
		})
		if !trial.OK {
			return errors.New(trial.Error)
		}
		return err
	}
	return command
}

func hookReplayCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "replay NAME --from ID",
		Short:   "Deliver again from a row of the audit log, or skip ahead to it",
		Example: "  granary hook replay site --from 1",
		Args:    cobra.ExactArgs(1),
	}
	from := command.Flags().Int64("from", 0, "the `id` of the first audit row to deliver")
	command.RunE = func(command *cobra.Command, args []string) error {
		if *from < 1 {
			return errors.New("give --from the id of an audit row; 1 replays all that the log still has")
		}
		sentence := fmt.Sprintf("The hook %s goes on from row %d", args[0], *from)
		return callAndSay[api.Hook](command, c, http.MethodPost,
			apiPath("/admin/hooks/%s/replay", args[0]), api.HookReplay{From: *from}, sentence)
	}
	return command
}

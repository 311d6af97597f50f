package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
	"github.com/granary/granary/publisher/api"
)

func init() { register(operatingGroup, statusCommand) }

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status",
		Short: "Show whether a registry is set up and running, and when its heads expire",
		Args:  cobra.NoArgs,
		Long: "Show whether a registry is set up and running, and when its heads expire. It asks the service if\n" +
			"one is named and no folder is; otherwise it looks into the data folder.",
		Example: "  granary status --data /var/lib/granary\n  granary status --registry https://packages.example.com",
	}
	config := addServiceFlags(command)
	c := addConnectionFlags(command)
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		var status api.Status
		if config.Data+config.PolicyFile == "" && c.registryFlag+os.Getenv("GRANARY_REGISTRY") != "" {
			status, err = callAPI[api.Status](command, c, http.MethodGet, apiPath("/status"), nil)
		} else {
			status, err = publisher.Status(command.Context(), *config)
		}
		if err != nil {
			return err
		}
		return report(command, status, func(out io.Writer) { printStatus(out, status) })
	}
	return command
}

func printStatus(out io.Writer, status api.Status) {
	either := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}
	fmt.Fprintln(out, "Admin:\t"+either(status.Bootstrapped, "set up", "none yet; run `granary init`"))
	fmt.Fprintln(out, "Service:\t"+either(status.Running, "running "+status.URL, "not running"))
	fmt.Fprintln(out, "Read-only:\t"+either(status.ReadOnly, "yes", "no"))
	if len(status.Indexes) > 0 {
		fmt.Fprintln(out, "\nINDEX\tREADERS\tSERIAL\tHEAD EXPIRES")
	}
	for _, x := range status.Indexes {
		fmt.Fprintf(out, "%s\t%s\t%d\t%s%s\n", x.Name, either(x.Private, "private", "public"),
			x.Serial, moment(x.Expires), either(x.Expires.Before(time.Now()), " (expired)", ""))
	}
}

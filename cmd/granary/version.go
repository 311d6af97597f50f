package main

import (
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, versionCommand) }

func versionCommand() *cobra.Command {
	command := &cobra.Command{Use: "version", Short: "Print granary's version", Example: "  granary version --json", Args: cobra.NoArgs}
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result := struct {
			Version  string `json:"version"`
			Format   int    `json:"format"`
			Go       string `json:"go"`
			Platform string `json:"platform"`
		}{publisher.Version(), index.FormatVersion, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		return report(command, result, func(out io.Writer) {
			fmt.Fprintf(out, "granary %s (index format %d, %s, %s)\n", result.Version, result.Format, result.Go, result.Platform)
		})
	}
	return command
}

package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/setup"
)

func init() { register(usingGroup, setupCommand) }

func setupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "setup " + strings.Join(setup.Tools(), "|"),
		Short: "Print the configuration that points a tool at an index",
		Long: `Print the configuration that points a tool at an index. The file goes to standard output; where to save
it, and other notes, go to standard error.

A token in GRANARY_TOKEN is written into the file where the tool needs one. A stored login never is.`,
		Example:   setupExamples(),
		Args:      cobra.ExactArgs(1),
		ValidArgs: setup.Tools(),
	}
	connection := addConnectionFlags(command)
	var request setup.Request
	command.Flags().BoolVar(&request.Publish, "publish", false, "configure publishing too (default: if GRANARY_TOKEN is set)")
	command.Flags().BoolVar(&request.Private, "private", false, "reading needs a token (default: ask the registry)")
	command.Flags().StringSliceVar(&request.Modules, "modules", nil, modulesUsage())
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		request.Tool = args[0]
		request.Index = connection.index
		request.URL = connection.registry() + "/" + connection.index
		request.Token = strings.TrimSpace(os.Getenv("GRANARY_TOKEN"))
		if !command.Flags().Changed("publish") {
			request.Publish = request.Token != ""
		}
		config, err := setup.For(request)
		if err == nil && !command.Flags().Changed("private") {
			request.Private, err = needsToken(command, connection)
			if err == nil {
				config, err = setup.For(request)
			}
		}
		if err != nil {
			return err
		}
		return report(command, config, func(out io.Writer) {
			lines := append([]string{"Save this as " + config.File + ", or add it to that file."}, config.Notes...)
			notify(command, strings.Join(lines, "\n- ")+"\n")
			fmt.Fprint(out, config.Content)
		})
	}
	return command
}

func takesModules(tool format.Tool) bool { return tool.Modules != "" }

func setupExamples() string {
	name, file := exampleTool()
	lines := []string{"  granary setup " + name + " > " + file, "  granary setup " + name + " --index team --publish"}
	for _, tool := range toolsThat(takesModules) {
		lines = append(lines, "  granary setup "+tool.Name+" --modules example.com/acme")
	}
	return strings.Join(lines, "\n")
}

func modulesUsage() string {
	var uses []string
	for _, tool := range toolsThat(takesModules) {
		uses = append(uses, "for "+tool.Name+": the path `prefixes` of your own modules, for "+tool.Modules)
	}
	return strings.Join(uses, "; ")
}

// needsToken asks the registry whether an index is private. A registry that is
// not running yet is no reason to withhold its configuration.
func needsToken(command *cobra.Command, connection *connection) (bool, error) {
	signed, err := connection.client(command)
	if err != nil {
		return false, err
	}
	settings, err := signed.Settings(command.Context())
	switch index.CodeOf(err) {
	case index.Unauthenticated, index.Forbidden, index.InsufficientScope:
		return true, nil
	case index.Untrusted:
		return false, err
	}
	if err != nil {
		notify(command, "warning: taking the index to be public (see --private), since it cannot be read: "+err.Error())
		return false, nil
	}
	return settings.Private, nil
}

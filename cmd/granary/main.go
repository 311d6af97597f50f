// Command granary is a package registry: its service, its client and its tools.
//
// Each command has a file of its own, which holds flags and printing only.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher"
)

// The headings of the help.
const (
	usingGroup      = "Use packages:"
	publishingGroup = "Publish packages:"
	accountGroup    = "Accounts and indexes:"
	operatingGroup  = "Run a registry:"
)

type listedCommand struct {
	group string
	build func() *cobra.Command
}

var commands []listedCommand

// register lists a command under a heading. Each command's file calls it from init.
func register(group string, build func() *cobra.Command) {
	commands = append(commands, listedCommand{group, build})
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "granary",
		Short:         "A package registry whose history anyone can check",
		Example:       "  granary serve --demo",
		Version:       publisher.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, group := range []string{usingGroup, publishingGroup, accountGroup, operatingGroup} {
		root.AddGroup(&cobra.Group{ID: group, Title: group})
	}
	for _, listed := range commands {
		command := listed.build()
		command.GroupID = listed.group
		root.AddCommand(command)
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, command.CommandPath())
	})
	return root
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the program at once
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "granary:", printable(err.Error()))
		os.Exit(1)
	}
}

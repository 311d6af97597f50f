package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// editing is what the commands that change a package share.
type editing struct {
	*connection
	kind index.Kind
	edit client.Edit
	yes  bool
}

// addEditing makes command send one edit. prepare fills that in from the
// arguments after NAME, and returns the sentence that says it is done.
func addEditing(command *cobra.Command, kind index.Kind, prepare func(e *editing, args []string) (done string, err error)) *editing {
	e := &editing{connection: addConnectionFlags(command), kind: kind}
	command.Flags().BoolVarP(&e.yes, "yes", "y", false, "ask no questions")
	command.Flags().BoolVar(&e.edit.Public, "public", false, "mean the public package, where you also have a private one of that name")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		e.edit.Package = args[0]
		done, err := prepare(e, args[1:])
		if err != nil {
			return err
		}
		service, err := e.service()
		if err != nil {
			return err
		}
		receipt, err := service.Edit(command.Context(), e.index, e.kind, e.edit)
		if err != nil {
			return err
		}
		return reportReceipt(command, receipt, done)
	}
	return e
}

func (e *editing) addReasonFlag(command *cobra.Command, usage string) *editing {
	command.Flags().StringVar(&e.edit.Reason, "reason", "", usage)
	return e
}

// release names what is edited.
func (e *editing) release() string {
	if e.edit.All {
		return "every version of " + e.edit.Package
	}
	return e.edit.Package + " " + e.edit.Version
}

// versionOrAll takes a version from args, unless --all was given.
func (e *editing) versionOrAll(args []string) error {
	if len(args) == 1 {
		e.edit.Version = args[0]
	}
	if e.edit.All == (e.edit.Version != "") {
		return errors.New("give either a version or --all")
	}
	return nil
}

func reportReceipt(command *cobra.Command, receipt *client.Receipt, done string) error {
	notifyWarnings(command, receipt)
	return report(command, receipt, func(out io.Writer) {
		switch {
		case receipt.Question != "":
			fmt.Fprintln(out, "This waits for approval:", receipt.Question)
		case !receipt.Changed:
			fmt.Fprintln(out, "Nothing to change in", receipt.Index)
		default:
			fmt.Fprintln(out, done)
		}
	})
}

// confirm asks before a step that cannot be undone, unless yes is set.
func confirm(command *cobra.Command, yes bool, consequence string) error {
	if yes {
		return nil
	}
	if input, isFile := command.InOrStdin().(*os.File); isFile && !term.IsTerminal(int(input.Fd())) {
		return fmt.Errorf("this %s; pass --yes to go ahead", consequence)
	}
	fmt.Fprintf(command.ErrOrStderr(), "This %s.\nGo ahead? [y/N] ", printable(consequence))
	answered := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(command.InOrStdin()).ReadString('\n') // no answer is a no
		answered <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answered:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-command.Context().Done():
	}
	return errors.New("nothing was changed")
}

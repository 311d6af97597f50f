package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/granary/granary/index/client"
)

// projectFlags is what resolve, install, add and update share.
type projectFlags struct {
	*connection
	client.Project
}

func addProjectFlags(command *cobra.Command) *projectFlags {
	p := &projectFlags{connection: addConnectionFlags(command).addReadFlags(command).addMinAgeFlag(command)}
	command.Flags().StringVar(&p.Compiler, "compiler", "", "choose for this `version` of the compiler, whatever the manifest says")
	addJSONFlag(command)
	return p
}

func (p *projectFlags) addDirFlag(command *cobra.Command) *projectFlags {
	command.Flags().StringVarP(&p.Dir, "dir", "C", ".", "the project's `folder`")
	return p
}

// installing is a method of the client that installs a project.
type installing func(reader *client.Client, ctx context.Context, project client.Project, names ...string) (*client.Resolution, error)

// install runs a step with a progress bar, and prints what it changed.
func (p *projectFlags) install(command *cobra.Command, step installing, names []string) error {
	reader, err := p.client(command)
	if err != nil {
		return err
	}
	var bar *progressbar.ProgressBar
	if terminal, isFile := command.ErrOrStderr().(*os.File); isFile && term.IsTerminal(int(terminal.Fd())) {
		p.Progress = func(done, total int64) {
			if bar == nil {
				bar = progressbar.NewOptions64(max(total, 1), progressbar.OptionSetWriter(terminal), progressbar.OptionSetDescription("Downloading"),
					progressbar.OptionShowBytes(true), progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionClearOnFinish())
			}
			_ = bar.Set64(min(done, total)) // a bar that cannot be drawn stops nothing
		}
	}
	resolution, err := step(reader, command.Context(), p.Project, names...)
	if bar != nil {
		_ = bar.Finish()
	}
	if err != nil {
		return err
	}
	return report(command, resolution, func(out io.Writer) {
		for _, change := range resolution.Changes {
			switch {
			case change.From == "":
				fmt.Fprintf(out, "+ %s\t%s\n", change.Name, change.To)
			case change.To == "":
				fmt.Fprintf(out, "- %s\t%s\n", change.Name, change.From)
			default:
				fmt.Fprintf(out, "~ %s\t%s -> %s\n", change.Name, change.From, change.To)
			}
		}
		noun := "packages"
		if len(resolution.Packages) == 1 {
			noun = "package"
		}
		fmt.Fprintf(out, "%d %s installed\n", len(resolution.Packages), noun)
	})
}

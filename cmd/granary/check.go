package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/lockfile"
	"github.com/granary/granary/cmd/internal/wording"
)

func init() { register(usingGroup, checkCommand) }

type checkResult struct {
	Format   string                  `json:"format"`
	Index    string                  `json:"index"`
	Serial   int64                   `json:"serial"`
	Passed   bool                    `json:"passed"`
	Counts   map[lockfile.Status]int `json:"counts"`
	Packages []lockfile.Finding      `json:"packages"`
}

func checkCommand() *cobra.Command {
	names := lockfile.Names()
	command := &cobra.Command{
		Use:   "check LOCKFILE",
		Short: "Compare a lockfile's digests with the signed index",
		Long: "Compare the digests in " + wording.Or(names) + ` with the signed index.

The check fails, with status 1, if a release is changed, revoked or unlisted, or if the index has none of
them. Yanked and unchecked releases, and those that are not in this index, fail it only with --strict.`,
		Example: "  granary check " + names[len(names)-1] + "\n  granary check " + names[0] + " --strict --trust root.json",
		Args:    cobra.ExactArgs(1),
	}
	connection := addConnectionFlags(command).addReadFlags(command)
	strict := command.Flags().Bool("strict", false, "fail unless every release is ok")
	skip := command.Flags().StringArray("skip", nil, "pass over the packages that match this `pattern`, where * is any text; repeatable")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		data, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		locked, err := lockfile.Parse(args[0], data)
		if err != nil {
			return err
		}
		if len(locked.Pins) == 0 {
			notify(command, "warning: "+args[0]+" pins no release from any registry, so there is nothing to check")
		}
		signed, err := connection.client(command)
		if err != nil {
			return err
		}
		head, err := signed.Head(command.Context())
		if err != nil {
			return err
		}
		result := checkResult{Format: locked.Format, Index: head.Index, Serial: head.Serial, Counts: map[lockfile.Status]int{}}
		result.Packages, err = locked.Check(command.Context(), signed, connection.registry()+"/"+connection.index, *skip)
		if err != nil {
			return err
		}
		failure := result.conclude(args[0], *strict)
		if err := report(command, result, func(out io.Writer) { result.print(out, *strict) }); err != nil {
			return err
		}
		return failure
	}
	return command
}

// conclude counts the findings, and returns why the check fails, if it does.
func (r *checkResult) conclude(file string, strict bool) error {
	failed := 0
	for _, finding := range r.Packages {
		r.Counts[finding.Status]++
		if finding.Status.Fails() || strict && finding.Status != lockfile.OK {
			failed++
		}
	}
	switch absent := r.Counts[lockfile.Absent]; {
	case absent > 0 && absent == len(r.Packages):
		return fmt.Errorf("index %s has none of the packages in %s, so nothing was checked; check --registry and --index", r.Index, file)
	case failed > 0:
		return fmt.Errorf("%s fails the check for %d of its %d releases; lock them again from a host that you trust, or choose other versions",
			file, failed, len(r.Packages))
	}
	r.Passed = true
	return nil
}

func (r *checkResult) print(out io.Writer, listAbsent bool) {
	for _, finding := range r.Packages {
		if finding.Status != lockfile.OK && (listAbsent || finding.Status != lockfile.Absent) {
			fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", finding.Status, oneLine(finding.Name), oneLine(finding.Version), oneLine(finding.Detail))
		}
	}
	var counts []string
	for _, status := range lockfile.Statuses() {
		if count := r.Counts[status]; status == lockfile.Absent && count > 0 {
			counts = append(counts, fmt.Sprint(count, " not in this index"))
		} else if count > 0 || status == lockfile.OK {
			counts = append(counts, fmt.Sprint(count, " ", status))
		}
	}
	fmt.Fprintf(out, "Index %s at serial %d: %s\n", r.Index, r.Serial, strings.Join(counts, ", "))
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/hostcheck"
)

func init() { register(operatingGroup, doctorCommand) }

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "doctor URL",
		Short:   "Test a static host, mirror or proxy for what trips clients up, and for head expiry",
		Example: "  granary doctor https://cdn.example.com --trust root-1.json",
		Args:    cobra.ExactArgs(1),
	}
	trustFile := command.Flags().String("trust", "", "`file` with the registry's trust root (default $GRANARY_TRUST, else the host's own)")
	names := command.Flags().StringArray("index", nil, "test only this public `index`; may be repeated (default all that the host lists)")
	strict := command.Flags().Bool("strict", false, "fail on warnings too")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		root, err := readTrust(cmp.Or(*trustFile, os.Getenv("GRANARY_TRUST")))
		if err != nil {
			return err
		}
		var trust []byte
		if root != nil {
			trust = root.Bytes()
		}
		findings, err := hostcheck.Examine(command.Context(), args[0], *names, trust)
		if err != nil {
			return err
		}
		type result struct {
			Findings []hostcheck.Finding `json:"findings"`
		}
		err = report(command, result{findings}, func(out io.Writer) {
			for _, f := range findings {
				fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", f.Outcome, cmp.Or(f.Index, "-"), f.Check, f.Detail)
			}
		})
		if err == nil && slices.ContainsFunc(findings, func(f hostcheck.Finding) bool {
			return f.Outcome == hostcheck.Failed || *strict && f.Outcome == hostcheck.Warned
		}) {
			err = errors.New("the host did not pass")
		}
		return err
	}
	return command
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/historycheck"
	"github.com/granary/granary/cmd/internal/logins"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, verifyCommand) }

type verifyFlags struct {
	data, repo, trust string
	heads             []string
}

func verifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify (--data DIR | --repo GIT --trust FILE)",
		Short: "Replay an index's history: signatures, rules and trie; with --data also blobs and tree",
		Example: "  granary verify --repo https://packages.example.com/main.git --trust root-1.json\n" +
			"  granary verify --data granary-data",
		Args: cobra.NoArgs,
	}
	var f verifyFlags
	command.Flags().StringVar(&f.data, "data", "", "a service's data `folder`")
	command.Flags().StringVar(&f.repo, "repo", "", "an index's git repository, by path or `URL`")
	command.Flags().StringVar(&f.trust, "trust", "", "`file` with the registry's trust root (with --repo, default $GRANARY_TRUST)")
	command.Flags().StringArrayVar(&f.heads, "head", nil,
		"with --repo: a head.json `file` seen elsewhere, which must be part of the history; may be repeated")
	addJSONFlag(command)
	command.MarkFlagsOneRequired("data", "repo")
	command.MarkFlagsMutuallyExclusive("data", "repo")
	command.MarkFlagsMutuallyExclusive("data", "head")
	command.RunE = func(command *cobra.Command, _ []string) error {
		reports, err := f.run(command)
		if err != nil {
			return err
		}
		return printVerified(command, reports)
	}
	return command
}

func (f verifyFlags) run(command *cobra.Command) ([]historycheck.Report, error) {
	if f.repo != "" {
		f.trust = cmp.Or(f.trust, os.Getenv("GRANARY_TRUST"))
	}
	trust, err := readTrust(f.trust)
	switch {
	case err != nil:
		return nil, err
	case f.repo == "":
		return historycheck.Folder(command.Context(), publisher.Data(f.data), trust)
	case trust == nil:
		return nil, errors.New("--repo needs --trust: a copy of the registry's trust root that did not come with the clone")
	}
	var seen []*index.Head
	for _, file := range f.heads {
		data, err := os.ReadFile(file)
		if err != nil {
			return nil, err
		}
		head, err := index.ParseHead(data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
		seen = append(seen, head)
	}
	r, err := openRepo(command, f.repo)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	home, _ := logins.Home() // without one, the head is noted here
	verified, err := historycheck.Clone(command.Context(), r, trust, seen, filepath.Join(home, "verified"))
	return []historycheck.Report{verified}, err
}

func printVerified(command *cobra.Command, reports []historycheck.Report) error {
	for _, r := range reports {
		for _, warning := range r.Warnings {
			notify(command, "warning: "+r.Index+": "+warning)
		}
	}
	type result struct {
		Indexes []historycheck.Report `json:"indexes"`
	}
	return report(command, result{reports}, func(out io.Writer) {
		for _, r := range reports {
			fmt.Fprintf(out, "%s\tverified to serial %d (%.12s):\t%d commits, %d operations", r.Index, r.Serial, r.Commit, r.Commits, r.Operations)
			if r.Files > 0 {
				fmt.Fprintf(out, ", %d blobs, %d static files", r.Blobs, r.Files)
			}
			fmt.Fprintln(out)
		}
	})
}

package main

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/statictree"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher"
)

func init() { register(operatingGroup, generateCommand) }

type generateFlags struct {
	data, repo, blobs, baseURL, out, at string
	pages                               bool
	indexes                             []string
	flatten                             bool
}

func generateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate (--data DIR | --repo GIT --blobs DIR_OR_URL) --base-url URL --out DIR",
		Short: "Write the static tree from git and blobs alone",
		Example: "  granary generate --data granary-data --base-url https://cdn.example.com --out site --pages\n" +
			"  granary generate --repo https://packages.example.com/main.git --blobs https://packages.example.com/main/v1/blobs \\\n" +
			"    --base-url https://cdn.example.com --out site --at 3f2a9c1",
		Args: cobra.NoArgs,
	}
	var f generateFlags
	flags := command.Flags()
	flags.StringVar(&f.data, "data", "", "a service's data `folder`")
	flags.StringVar(&f.repo, "repo", "", "an index's git repository, by path or `URL`")
	flags.StringVar(&f.blobs, "blobs", "", "with --repo: a blob store or an index's v1/blobs, by path or `URL`")
	flags.StringVar(&f.baseURL, "base-url", "", "`URL` at which --out will be served")
	flags.StringVar(&f.out, "out", "", "`folder` that gets a folder for each index")
	flags.StringVar(&f.at, "at", "", "an earlier `commit` to generate; with --data, of one --index (default main)")
	flags.StringArrayVar(&f.indexes, "index", nil,
		"with --data: only this index, which may be private; may be repeated (default all public ones)")
	flags.BoolVar(&f.flatten, "flatten", false,
		"with --data: put what each index inherits into its own tree, so that a static host can serve it all")
	flags.BoolVar(&f.pages, "pages", false, "also write the home, search and package pages, as index.html and ui/")
	addJSONFlag(command)
	command.MarkFlagsOneRequired("data", "repo")
	command.MarkFlagsMutuallyExclusive("data", "repo")
	command.MarkFlagsMutuallyExclusive("flatten", "repo")
	command.MarkFlagsMutuallyExclusive("flatten", "at")
	command.MarkFlagsRequiredTogether("repo", "blobs")
	command.RunE = func(command *cobra.Command, _ []string) error { return f.run(command) }
	return command
}

func (f generateFlags) run(command *cobra.Command) error {
	if base, err := url.Parse(f.baseURL); f.out == "" || err != nil || !base.IsAbs() {
		return errors.New("give --out, and with --base-url the URL at which it will be served, such as https://cdn.example.com")
	}
	sources, err := f.sources(command)
	if err != nil {
		return err
	}
	defer sources.Close()
	if f.at != "" {
		if len(sources) != 1 {
			return errors.New("a commit belongs to one index, so --at takes one --index")
		}
		if err := sources[0].GoBack(command.Context(), f.at); err != nil {
			return err
		}
	}
	var reports []statictree.Report
	if f.flatten {
		reports, err = sources.Flatten(command.Context(), publisher.Data(f.data), f.baseURL, f.out)
	} else {
		reports, err = sources.Generate(command.Context(), f.baseURL, f.out)
	}
	if err != nil {
		return err
	}
	for _, r := range reports {
		for _, path := range r.LeftOut {
			notify(command, "left out, since a later commit removed it: "+r.Index+"/"+path)
		}
	}
	pages := 0
	if f.pages {
		pages, err = sources.Pages(command.Context(), f.baseURL, f.out)
		if err != nil {
			return err
		}
	}
	type result struct {
		Indexes []statictree.Report `json:"indexes"`
		Pages   int                 `json:"pages,omitempty"` // files
	}
	return report(command, result{reports, pages}, func(out io.Writer) {
		for _, r := range reports {
			fmt.Fprintf(out, "%s\tserial %d\t%d files, %d written, %d removed\n", r.Index, r.Serial, r.Files, r.Written, r.Removed)
		}
		if f.pages {
			fmt.Fprintf(out, "pages\t%d files\n", pages)
		}
	})
}

func (f generateFlags) sources(command *cobra.Command) (statictree.Sources, error) {
	if f.repo == "" {
		if f.at != "" && len(f.indexes) == 0 {
			f.indexes = []string{index.Main}
		}
		return statictree.FromData(publisher.Data(f.data), f.indexes)
	}
	var blobs blob.Source = blob.Dir(f.blobs)
	if strings.HasPrefix(f.blobs, "http://") || strings.HasPrefix(f.blobs, "https://") {
		blobs = blob.Web{URL: f.blobs, Token: tokenFor(f.blobs)}
	}
	r, err := openRepo(command, f.repo)
	if err != nil {
		return nil, err
	}
	source, err := statictree.NewSource(r, blobs)
	return statictree.Sources{source}, err
}

package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func indexRefresh(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "refresh NAME [PACKAGE]...",
		Short:   "Have an index ask its upstreams again, for some packages or all",
		Example: "  granary index refresh public " + examples.Upstream + "\n  granary index refresh public --names",
		Args:    cobra.MinimumNArgs(1),
	}
	names := command.Flags().Bool("names", false, "also fetch the "+listingFormats()+" upstream's list of all names, for search")
	command.RunE = func(command *cobra.Command, args []string) error {
		done, err := callAPI[api.CacheRefreshed](command, c, http.MethodPost,
			apiPath("/indexes/%s/cache/refresh", args[0]), api.CacheRefresh{Packages: args[1:], Names: *names})
		if err != nil {
			return err
		}
		return report(command, done, func(out io.Writer) {
			fmt.Fprintf(out, "Cached answers of %s that are checked at their next use: %d\n", strings.Join(done.Indexes, ", "), done.Stale)
			if *names {
				fmt.Fprintln(out, "Names fetched:", done.Names)
			}
		})
	}
	return command
}

func indexPrune(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "prune NAME",
		Short:   "Remove cached files; they are fetched again when wanted, and must be the same",
		Example: "  granary index prune public --unused 90d --max-size 50GB",
		Args:    cobra.ExactArgs(1),
	}
	var unused text.Duration
	var maxSize text.Size
	command.Flags().Var(&unused, "unused", "remove the files that nobody has asked for in this long")
	command.Flags().Var(&maxSize, "max-size", "remove the least recently used files until this much is left")
	command.Flags().Lookup("max-size").DefValue = ""
	dryRun := command.Flags().Bool("dry-run", false, "only say what would go")
	command.RunE = func(command *cobra.Command, args []string) error {
		which := api.CachePrune{Unused: wholeSeconds(unused), DryRun: *dryRun}
		if command.Flags().Changed("max-size") {
			which.MaxSize = new(int64(maxSize))
		}
		pruned, err := callAPI[api.CachePruned](command, c, http.MethodPost, apiPath("/indexes/%s/cache/prune", args[0]), which)
		if err != nil {
			return err
		}
		return report(command, pruned, func(out io.Writer) {
			verb := map[bool]string{false: "Removed", true: "Would remove"}[*dryRun]
			fmt.Fprintf(out, "%s %d of %d files (%s), leaving %s\n",
				verb, pruned.Files, pruned.Files+pruned.KeptFiles, text.Size(pruned.Bytes), text.Size(pruned.KeptBytes))
		})
	}
	return command
}

package main

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/publisher/api"
)

func init() { register(usingGroup, searchCommand) }

func searchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "search TEXT...",
		Short:   "Find packages by name, then by summary",
		Example: "  granary search json\n  granary search --all --format " + exampleFormat() + " left pad",
		Args:    cobra.MinimumNArgs(1),
	}
	c := addConnectionFlags(command)
	flags := command.Flags()
	all := flags.Bool("all", false, "search every index that you may read, not only --index and its bases")
	format := flags.String("format", "", "only this `format`")
	limit := flags.Int("limit", 20, "how many to show, up to 1000")
	offset := flags.Int("offset", 0, "how many to skip")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		query := url.Values{
			"q": {strings.Join(args, " ")}, "format": {*format}, "limit": {strconv.Itoa(*limit)}, "offset": {strconv.Itoa(*offset)},
		}
		if !*all {
			query.Set("index", c.index)
		}
		results, err := callAPI[api.SearchResults](command, c, http.MethodGet, apiPath("/search")+"?"+query.Encode(), nil)
		if err != nil {
			return err
		}
		if shown := len(results.Packages); shown == 0 {
			notify(command, "no package matches")
		} else if shown < results.Total {
			notify(command, fmt.Sprintf("%d of %d matches; --limit and --offset show more", shown, results.Total))
		}
		return report(command, results, func(out io.Writer) {
			for _, p := range results.Packages {
				fmt.Fprintf(out, "%s:%s\t%s\t%s\t%.80s\n", p.Format, p.Name, cmp.Or(p.Version, "-"), p.Index, oneLine(p.Summary))
			}
		})
	}
	return command
}

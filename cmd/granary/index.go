package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() { register(accountGroup, indexCommand) }

func indexCommand() *cobra.Command {
	return commandFamily("index", "Manage indexes: private, inherited, or cached from upstream",
		indexCreate, indexList, indexShow, indexEdit, indexDelete, indexRefresh, indexPrune)
}

func indexCreate(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:   "create NAME",
		Short: "Create an index",
		Example: "  granary index create public --upstream " + exampleFormat() + "=https://registry.example.com\n" +
			"  granary index create team --private --base public --publisher identity:acme",
		Args: cobra.ExactArgs(1),
	}
	private := command.Flags().Bool("private", false, "only its readers may see it; this cannot change later")
	flags := addIndexFlags(command, false)
	command.RunE = func(command *cobra.Command, args []string) error {
		edit, err := flags.read(command)
		if err != nil {
			return err
		}
		return showIndex(command, c, http.MethodPost, apiPath("/indexes"), api.NewIndex{Name: args[0], Private: *private, IndexEdit: edit})
	}
	return command
}

func indexEdit(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:   "edit NAME",
		Short: "Change an index",
		Long:  "Change an index. A flag for a list adds to its end; --remove-… takes from it, and --clear empties it first.",
		Example: "  granary index edit public --deny 'urllib3<1.26.5' --cooldown 3d\n" +
			"  granary index edit team --clear base --base shared --base public",
		Args: cobra.ExactArgs(1),
	}
	flags := addIndexFlags(command, true)
	command.RunE = func(command *cobra.Command, args []string) error {
		edit, err := flags.read(command)
		if err != nil {
			return err
		}
		return showIndex(command, c, http.MethodPatch, apiPath("/indexes/%s", args[0]), edit)
	}
	return command
}

func indexShow(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "show NAME",
		Short:   "Show an index's settings",
		Example: "  granary index show team",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return showIndex(command, c, http.MethodGet, apiPath("/indexes/%s", args[0]), nil)
		},
	}
}

func indexKind(x api.Index) string {
	kind := "public"
	if x.Private {
		kind = "private"
	}
	if x.Volatile {
		kind += ", volatile"
	}
	if len(x.Upstreams) > 0 {
		kind += ", cache"
	}
	return kind
}

func showIndex(command *cobra.Command, c *connection, method, path string, request any) error {
	x, err := callAPI[api.Index](command, c, method, path, request)
	if err != nil {
		return err
	}
	for _, warning := range x.Warnings {
		notify(command, "warning: "+warning)
	}
	return report(command, x, func(out io.Writer) {
		line := func(label string, values ...string) {
			for _, value := range values {
				if value != "" {
					fmt.Fprintf(out, "%s\t%s\n", label, value)
					label = ""
				}
			}
		}
		line("index", x.Name+" ("+indexKind(x)+")")
		line("title", x.Title)
		line("url", x.URL)
		line("owner", x.Owner)
		line("head", fmt.Sprintf("serial %d, expires %s", x.Serial, moment(x.Expires)))
		line("packages", fmt.Sprint(x.Packages))
		line("bases", strings.Join(x.Bases, ", "))
		if len(x.Inherits) > len(x.Bases) {
			line("inherits", strings.Join(x.Inherits, ", "))
		}
		line("merge", x.Merge...)
		for _, u := range x.Upstreams {
			if u.Credentials {
				u.URL += " (with credentials)"
			}
			line("upstream", u.Format+"="+u.URL)
			if len(u.Hosts) > 0 {
				line("", "  also "+strings.Join(u.Hosts, ", "))
			}
		}
		if x.Cooldown > 0 {
			line("cooldown", text.Duration(time.Duration(x.Cooldown)*time.Second).String())
		}
		line("except", x.Explained("cooldownExcept")...)
		line("allow", x.Explained("allow")...)
		line("deny", x.Explained("deny")...)
		for _, rule := range x.Approvals {
			line("approval", describeRule(rule))
		}
		line("readers", strings.Join(x.Readers, ", "))
		line("publishers", strings.Join(x.Publishers, ", "))
	})
}

func describeRule(rule index.ApprovalRule) string {
	var actions []string
	for _, action := range rule.Actions {
		actions = append(actions, string(action))
	}
	packages := "any package"
	if len(rule.Packages) > 0 {
		packages = "names like " + strings.Join(rule.Packages, ", ")
	}
	duration := text.Duration(time.Duration(rule.Duration) * time.Second)
	return fmt.Sprintf("%s of %s: %s, open for %s", strings.Join(actions, ", "), packages, describeProcedure(rule.Procedure), duration)
}

func indexList(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the indexes that you may see",
		Example: "  granary index list",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			list, err := callAPI[api.Indexes](command, c, http.MethodGet, apiPath("/indexes"), nil)
			if err != nil {
				return err
			}
			return report(command, list, func(out io.Writer) {
				fmt.Fprintln(out, "INDEX\tKIND\tPACKAGES\tBASES\tTITLE")
				for _, x := range list.Indexes {
					fmt.Fprintf(out, "%s\t%s\t%d\t%s\t%s\n", x.Name, indexKind(x), x.Packages, strings.Join(x.Bases, ", "), x.Title)
				}
			})
		},
	}
}

func indexDelete(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete an index with its history and files",
		Example: "  granary index delete scratch --yes",
		Args:    cobra.ExactArgs(1),
	}
	yes := command.Flags().BoolP("yes", "y", false, "ask no questions")
	command.RunE = func(command *cobra.Command, args []string) error {
		consequence := "deletes the index " + args[0] + " with its history and files for good, and revokes its tokens"
		if err := confirm(command, *yes, consequence); err != nil {
			return err
		}
		return callAndSay[api.IndexDeleted](command, c, http.MethodDelete, apiPath("/indexes/%s", args[0]), nil, "Deleted the index "+args[0])
	}
	return command
}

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

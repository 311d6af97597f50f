package main

import (
	"cmp"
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
		indexCreate, indexList, indexShow, indexEdit, indexUpgrade, indexDelete, indexRefresh, indexPrune)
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

func indexUpgrade(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:   "upgrade NAME",
		Short: "Move an index to the newest rules",
		Long: "Move an index, and each identity's private index under it, to the newest rules. An approval rule that\n" +
			"names identities needs them. It cannot be undone. Readers and publishers notice nothing; mirrors of\n" +
			"granary's first release stop once the index holds such a rule.",
		Example: "  granary index upgrade main",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return showIndex(command, c, http.MethodPost, apiPath("/indexes/%s/upgrade", args[0]), nil)
		},
	}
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
		line("rules", fmt.Sprint(max(x.Rules, 1))) // the first release names none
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
	var covered []string
	if len(rule.Packages) > 0 {
		covered = append(covered, "names like "+strings.Join(rule.Packages, ", "))
	}
	if len(rule.Identities) > 0 {
		covered = append(covered, "every package of "+strings.Join(rule.Identities, ", "))
	}
	packages := cmp.Or(strings.Join(covered, ", and of "), "any package")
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

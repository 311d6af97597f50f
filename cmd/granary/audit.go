package main

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(operatingGroup, func() *cobra.Command {
		return commandFamily("audit", "Read, export and prune the audit log, as an instance admin",
			auditListCommand, auditExportCommand, auditPruneCommand)
	})
}

// addAuditFilter returns what turns its flags into a query.
func addAuditFilter(command *cobra.Command, c *connection) func() (url.Values, error) {
	given := map[string]*string{}
	for name, usage := range map[string]string{
		"type": "a type such as token.create, or a noun such as token", "user": "who acted",
		"package": "NAME or FORMAT:NAME", "identity": "the identity concerned",
		"since": "from a time such as 2030-01-31 or 2030-01-31T09:00:00Z, or an age such as 7d", "until": "up to such a time or age",
	} {
		given[name] = command.Flags().String(name, "", usage)
	}
	return func() (url.Values, error) {
		query := url.Values{"index": {c.givenIndex(command)}}
		for name, value := range given {
			query.Set(name, *value)
			if *value != "" && (name == "since" || name == "until") {
				when, err := timeOrAge(*value)
				if err != nil {
					return nil, fmt.Errorf("--%s %s: write a time like 2030-01-31 or 2030-01-31T09:00:00Z, or an age like 7d", name, *value)
				}
				query.Set(name, when.UTC().Format(time.RFC3339))
			}
		}
		return query, nil
	}
}

func timeOrAge(given string) (time.Time, error) {
	var age text.Duration
	if age.Set(given) == nil {
		return time.Now().Add(-time.Duration(age)), nil
	}
	if day, err := time.ParseInLocation(time.DateOnly, given, time.Local); err == nil {
		return day, nil
	}
	return time.Parse(time.RFC3339, given)
}

func auditListCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "Show a page of the log, newest first",
		Example: "  granary audit list --type token --user dev1 --since 7d",
		Args:    cobra.NoArgs,
	}
	filter := addAuditFilter(command, c)
	limit := command.Flags().Int("limit", 100, "rows, up to 500")
	after := command.Flags().String("after", "", "go on below the row with this `id`")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query, err := filter()
		if err != nil {
			return err
		}
		query.Set("limit", strconv.Itoa(*limit))
		query.Set("after", *after)
		page, err := callAPI[api.AuditRows](command, c, http.MethodGet, apiPath("/admin/audit?")+query.Encode(), nil)
		if err != nil {
			return err
		}
		return report(command, page, func(out io.Writer) {
			fmt.Fprintln(out, "ID\tTIME\tACTOR\tTYPE\tTARGET\tINDEX\tIDENTITY")
			for _, row := range page.Rows {
				fmt.Fprintf(out, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", row.ID, moment(row.Time), row.Actor, row.Type, row.Target, row.Index, row.Identity)
			}
			if page.Next != "" {
				fmt.Fprintln(out, "There is more: --after", page.Next)
			}
		})
	}
	return command
}

func auditExportCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "export",
		Short:   "Print the log as one JSON object a line, oldest first",
		Example: "  granary audit export --since 2030-01-01 > audit.jsonl",
		Args:    cobra.NoArgs,
	}
	filter := addAuditFilter(command, c)
	command.RunE = func(command *cobra.Command, _ []string) error {
		query, err := filter()
		if err != nil {
			return err
		}
		service, err := c.service()
		if err != nil {
			return err
		}
		response, err := service.Send(command.Context(), http.MethodGet, apiPath("/admin/audit/export?")+query.Encode(), "", nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		_, err = io.Copy(command.OutOrStdout(), response.Body)
		return err
	}
	return command
}

func auditPruneCommand(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "prune",
		Short:   "Delete old rows, but none that a hook has yet to deliver",
		Example: "  granary audit prune --older-than 1y",
		Args:    cobra.NoArgs,
	}
	var age text.Duration
	command.Flags().Var(&age, "older-than", "an age such as 90d or 1y")
	_ = command.MarkFlagRequired("older-than") // the flag exists
	command.RunE = func(command *cobra.Command, _ []string) error {
		return callAndCount(command, c, http.MethodPost, apiPath("/admin/audit/prune"),
			api.AuditPrune{OlderThan: int64(time.Duration(age).Seconds())}, "Rows deleted:")
	}
	return command
}

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

// commandFamily is a command that only holds subcommands, with the flags that find the registry.
func commandFamily(use, short string, children ...func(*connection) *cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	c := addConnectionFlags(command)
	for _, build := range children {
		child := build(c)
		addJSONFlag(child)
		command.AddCommand(child)
		if command.Example == "" {
			command.Example = child.Example
		}
	}
	return command
}

// apiPath fills each %s of a path under /api/v1 with one escaped element.
func apiPath(pattern string, elements ...string) string {
	escaped := make([]any, len(elements))
	for i, element := range elements {
		escaped[i] = url.PathEscape(element)
	}
	return "/api/v1" + fmt.Sprintf(pattern, escaped...)
}

// callAPI makes one request of the service. request may be nil.
func callAPI[T any](command *cobra.Command, c *connection, method, path string, request any) (answer T, err error) {
	service, err := c.service()
	if err == nil {
		err = service.Call(command.Context(), method, path, request, &answer)
	}
	if index.CodeOf(err) == index.NotFound && strings.HasPrefix(path, "/api/v1/admin/") && strings.Contains(err.Error(), "no such route") {
		err = index.Errorf(index.NotFound, "this needs the login token of an instance admin; see `granary whoami`")
	}
	return answer, err
}

// callAndSay makes one request, and reports its answer with a sentence.
func callAndSay[T any](command *cobra.Command, c *connection, method, path string, request any, sentence string) error {
	answer, err := callAPI[T](command, c, method, path, request)
	if err != nil {
		return err
	}
	return report(command, answer, func(out io.Writer) { fmt.Fprintln(out, sentence) })
}

// callAndCount makes one request, and reports how many things it changed.
func callAndCount(command *cobra.Command, c *connection, method, path string, request any, label string) error {
	answer, err := callAPI[api.Count](command, c, method, path, request)
	if err != nil {
		return err
	}
	return report(command, answer, func(out io.Writer) { fmt.Fprintln(out, label, answer.Count) })
}

// eachPage reads a list to its end. take returns the page's next, or "" to stop.
func eachPage[T any](command *cobra.Command, c *connection, path string, query url.Values, take func(page T) string) error {
	if !query.Has("limit") {
		query.Set("limit", "500")
	}
	for {
		page, err := callAPI[T](command, c, http.MethodGet, path+"?"+query.Encode(), nil)
		if err != nil {
			return err
		}
		next := take(page)
		if next == "" {
			return nil
		}
		query.Set("after", next)
	}
}

// moment is a time in a table.
func moment(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.Local().Format("2006-01-02 15:04")
}

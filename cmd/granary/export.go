package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() { register(publishingGroup, exportCommand) }

func exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export [PATTERN...] --out FILE",
		Short: "Write an index's releases as a tar that publish --bulk takes",
		Long: `Write the releases that an index itself holds as a tar, which publish --bulk takes.

It carries owners, tags, yanks, deprecations and maintainers' signatures. A PATTERN
is [FORMAT:]NAME, where * stands for any text; without one, every package is taken.`,
		Example: "  granary export --out main.tar\n  granary export '" + examples.Pattern + "' --index staging --out acme.tar",
	}
	c := addConnectionFlags(command)
	path := command.Flags().StringP("out", "o", "", "the `file` to write, or - for standard output")
	_ = command.MarkFlagRequired("out") // it exists
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, patterns []string) error {
		service, err := c.service()
		if err != nil {
			return err
		}
		response, err := service.Send(command.Context(), http.MethodGet,
			client.IndexPath(c.index, "export?"+url.Values{"package": patterns}.Encode()), "", nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if withheld, _ := strconv.Atoi(response.Header.Get(api.WithheldHeader)); withheld > 0 {
			notify(command, fmt.Sprintf("warning: releases left out, since an allow or deny list withholds them: %d", withheld))
		}
		if *path == "-" {
			_, err := io.Copy(command.OutOrStdout(), response.Body)
			return err
		}
		size, err := writeWhole(*path, response.Body)
		if err != nil {
			return fmt.Errorf("%s was not written: %w", *path, err)
		}
		type exported struct {
			File  string `json:"file"`
			Bytes int64  `json:"bytes"`
		}
		return report(command, exported{*path, size}, func(out io.Writer) { fmt.Fprintf(out, "Wrote %s (%d bytes)\n", *path, size) })
	}
	return command
}

// writeWhole replaces a file only once all of its content has come. It is its owner's alone.
func writeWhole(path string, content io.Reader) (int64, error) {
	temp, err := os.CreateTemp(filepath.Dir(path), ".export-")
	if err != nil {
		return 0, err
	}
	defer os.Remove(temp.Name())
	size, err := io.Copy(temp, content)
	if err == nil {
		err = temp.Sync()
	}
	err = errors.Join(err, temp.Close())
	if err != nil {
		return 0, err
	}
	return size, os.Rename(temp.Name(), path)
}

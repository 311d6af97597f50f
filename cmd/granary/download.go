package main

import (
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

func init() { register(usingGroup, downloadCommand) }

type downloadResult struct {
	client.Version
	Files []downloadedFile `json:"files"`
}

type downloadedFile struct {
	client.StoredFile
	Path string `json:"path"`
}

func downloadCommand() *cobra.Command {
	withFiles := exampleName(func(_ format.Format, own format.Examples) bool { return own.Files != "" })
	command := &cobra.Command{
		Use:   "download NAME VERSION",
		Short: "Fetch a release's archives, checked against the signed head",
		Example: "  granary download " + examples.Name + " 1.2.0\n" +
			"  granary download " + withFiles + " 2.0 --file '" + path.Base(examples.Files) + "' --out files",
		Args: cobra.ExactArgs(2),
	}
	connection := addConnectionFlags(command).addReadFlags(command)
	dir := command.Flags().StringP("out", "o", ".", "`folder` to write to")
	pattern := command.Flags().String("file", "",
		"fetch the files whose names match this `pattern`; '*' includes metadata and provenance (default: the archives)")
	force := command.Flags().Bool("force", false, "replace files that exist with other content")
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		signed, err := connection.client(command)
		if err != nil {
			return err
		}
		record, release, err := signed.Release(command.Context(), args[0], args[1])
		if err != nil {
			return err
		}
		files, err := chooseFiles(release, *pattern)
		if err != nil {
			return err
		}
		result := downloadResult{Version: client.Version{Format: record.Format, Name: record.Name, Version: release.Version}}
		rules, err := formats.Rules(record.Format)
		if err != nil {
			return err
		}
		for _, file := range files {
			if err := signed.CheckSignatures(command.Context(), rules, record.Name, release, file); err != nil {
				return err
			}
			path, err := signed.Save(command.Context(), file, *dir, *force)
			if err != nil {
				return err
			}
			result.Files = append(result.Files, downloadedFile{client.StoredFile{Name: file.Name, Size: file.Size, SHA256: file.SHA256}, path})
		}
		return report(command, result, func(out io.Writer) {
			for _, file := range result.Files {
				fmt.Fprintln(out, file.Path)
			}
		})
	}
	return command
}

func chooseFiles(release *index.Release, pattern string) ([]index.File, error) {
	var names []string
	chosen := slices.DeleteFunc(slices.Clone(release.Files), func(file index.File) bool {
		names = append(names, file.Name)
		if pattern == "" {
			return file.Role != index.Archive
		}
		return !index.MatchGlob(pattern, file.Name)
	})
	if len(chosen) == 0 {
		return nil, index.Errorf(index.NotFound, "the release has no such file; give --file one of %s", strings.Join(names, ", "))
	}
	return chosen, nil
}

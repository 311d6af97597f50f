// Package sources lists the files of a project folder that belong in its archive.
package sources

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/go-git/go-git/v5/plumbing/format/gitignore"

	"github.com/granary/granary/index/text"
)

// Walk visits, in lexical order, the folders and files that the project's
// .gitignore files leave, and the manifest in any case. visit may answer a folder
// with fs.SkipDir.
//
// A project with a method Committed() is a git tree. Git ignores nothing that is
// committed, so neither does Walk.
func Walk(project fs.FS, manifest string, visit func(name string, entry fs.DirEntry) error) error {
	_, committed := project.(interface{ Committed() })
	var walk func(folder []string, patterns []gitignore.Pattern) error
	walk = func(folder []string, patterns []gitignore.Pattern) error {
		if !committed {
			own, err := ignored(project, folder)
			if err != nil {
				return err
			}
			patterns = slices.Concat(patterns, own)
		}
		ignore := gitignore.NewMatcher(patterns)
		entries, err := fs.ReadDir(project, path.Join(".", path.Join(folder...)))
		if err != nil {
			return err
		}
		for _, entry := range entries {
			elements := append(slices.Clip(folder), entry.Name())
			name := path.Join(elements...)
			if name != manifest && ignore.Match(elements, entry.IsDir()) {
				continue
			}
			err := visit(name, entry)
			if err == nil && entry.IsDir() {
				err = walk(elements, patterns)
			}
			if err != nil && !errors.Is(err, fs.SkipDir) {
				return err
			}
		}
		return nil
	}
	return walk(nil, nil)
}

func ignored(project fs.FS, folder []string) ([]gitignore.Pattern, error) {
	name := path.Join(path.Join(folder...), ".gitignore")
	data, err := fs.ReadFile(project, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if decoded, err := text.Decode(name, data); err == nil {
		data = decoded // otherwise take the bytes as git does
	}
	var patterns []gitignore.Pattern
	for line := range strings.Lines(string(data)) {
		line = strings.TrimRight(line, "\r\n")
		if strings.TrimSpace(line) != "" && line[0] != '#' {
			patterns = append(patterns, gitignore.ParsePattern(line, folder))
		}
	}
	return patterns, nil
}

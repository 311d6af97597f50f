package client

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

// Release returns a version of a package, named as for [Client.Find], with its
// record. It refuses a revoked release and warns of a yanked one.
func (c *Client) Release(ctx context.Context, name, version string) (*index.Record, *index.Release, error) {
	record, err := c.Find(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	rules, err := formats.Rules(record.Format)
	if err != nil {
		return nil, nil, err
	}
	release := record.Release(rules, version)
	if release == nil {
		if err := rules.CheckVersion(version); err != nil {
			return nil, nil, err
		}
		return nil, nil, index.Errorf(index.NotFound, "%s has no version %s; `granary latest %s` prints the newest",
			record.Name, version, name)
	}
	reason := ""
	if release.Reason != "" {
		reason = " (" + release.Reason + ")"
	}
	switch release.State {
	case index.Revoked:
		return nil, nil, index.Errorf(index.Gone, "%s %s was revoked%s and its files are gone; choose another version",
			record.Name, release.Version, reason)
	case index.Yanked:
		c.warnf("%s %s is yanked%s", record.Name, release.Version, reason)
	}
	return record, release, nil
}

// Save puts a released file into a folder under its own name, having checked its
// size and digest, and returns its path. It replaces a file that has other content
// only if told to.
func (c *Client) Save(ctx context.Context, file index.File, dir string, replace bool) (string, error) {
	if !filepath.IsLocal(file.Name) || strings.ContainsAny(file.Name, `/\`) {
		return "", index.Errorf(index.Untrusted,
			"the record names a file %q, which is no plain file name here; tell the registry's operator", file.Name)
	}
	path := filepath.Join(dir, file.Name)
	if fileMatches(path, file) {
		return path, nil
	}
	if _, err := os.Lstat(path); err == nil && !replace {
		return "", index.Errorf(index.Conflict,
			"%s exists with other content; choose another folder with --out, or replace it with --force", path)
	}
	cached, err := c.Fetch(ctx, file)
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	err = writeAtomically(path, func(temp *os.File) error {
		if err := temp.Chmod(0o644); err != nil {
			return err
		}
		return openFile(cached, func(content io.Reader) error { return copyChecked(temp, content, file) })
	})
	return path, err
}

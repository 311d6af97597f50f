// Package gittags reads the tags of a git repository as file systems. It needs no
// git program.
package gittags

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/object"
	"github.com/go-git/go-git/v5/plumbing/transport"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

var remotePattern = regexp.MustCompile(`^([a-z+]+://|[^/\\:]{2,}:)`) // a URL, or host:path

// Repository is an open repository. It is not safe for concurrent use.
type Repository struct {
	git   *git.Repository
	clone string // the temporary folder, if it was cloned
}

// Open opens a repository by path, or clones it by URL. The caller closes it.
func Open(ctx context.Context, location string) (*Repository, error) {
	r := new(Repository)
	shown := location
	if u, err := url.Parse(location); err == nil && u.Scheme == "file" {
		location = u.Path
	} else if err == nil && u.User != nil {
		u.User = nil // it may be a token
		shown = u.String()
	}
	_, err := os.Stat(location)
	if err == nil || !remotePattern.MatchString(location) {
		r.git, err = git.PlainOpenWithOptions(location, &git.PlainOpenOptions{EnableDotGitCommonDir: true})
	} else {
		r.clone, err = os.MkdirTemp("", "granary-import-")
		if err == nil {
			r.git, err = git.PlainCloneContext(ctx, r.clone, true, &git.CloneOptions{URL: location, Tags: git.AllTags})
		}
	}
	if err == nil {
		return r, nil
	}
	r.Close()
	advice := "give a repository's URL or its top folder"
	if errors.Is(err, transport.ErrAuthenticationRequired) {
		advice = "for a private repository, clone it with git and give the folder"
	}
	return nil, index.Errorf(index.Invalid,
		"cannot read the git repository %s: %s; %s", shown, strings.ReplaceAll(err.Error(), location, shown), advice)
}

// Close removes the clone, if there is one.
func (r *Repository) Close() {
	if r.clone != "" {
		_ = os.RemoveAll(r.clone) // leftovers only waste space
	}
}

// Tags returns the names of all tags, those that are versions last and in order.
func (r *Repository) Tags() ([]string, error) {
	references, err := r.git.Tags()
	if err != nil {
		return nil, err
	}
	var tags []string
	err = references.ForEach(func(reference *plumbing.Reference) error {
		tags = append(tags, strings.TrimPrefix(reference.Name().String(), "refs/tags/"))
		return nil
	})
	slices.Sort(tags)
	slices.SortStableFunc(tags, func(a, b string) int {
		return format.SemVer{}.Compare(strings.TrimPrefix(a, "v"), strings.TrimPrefix(b, "v"))
	})
	return tags, err
}

// Project returns the files at a tag that is a version, like 1.2.3 or v1.2.3.
func (r *Repository) Project(tag string) (fs.FS, error) {
	if (format.SemVer{}).CheckVersion(strings.TrimPrefix(tag, "v")) != nil {
		return nil, index.Errorf(index.Invalid, "the tag is not a version like 1.2.3 or v1.2.3")
	}
	reference, err := r.git.Reference(plumbing.NewTagReferenceName(tag), true)
	if err != nil {
		return nil, err
	}
	target, err := r.git.Object(plumbing.AnyObject, reference.Hash())
	for err == nil {
		switch found := target.(type) {
		case *object.Tag:
			target, err = found.Object()
		case *object.Commit:
			target, err = found.Tree()
		case *object.Tree:
			return treeFS{r.git, found}, nil
		default:
			return nil, index.Errorf(index.Invalid, "the tag names a single file, not a commit")
		}
	}
	return nil, err
}

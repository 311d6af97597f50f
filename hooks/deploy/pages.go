package deploy

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	gogit "github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/config"
	"github.com/go-git/go-git/v5/plumbing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/text"
)

// The limits of GitHub Pages.
const (
	largestPagesFile = 100 << 20
	largestPagesSite = 1 << 30
)

const pagesSubject = "Deploy the package registry"

// Pages is a [Target] in a branch that GitHub Pages, or a host like it, serves. Files that
// are not a deploy's, such as CNAME, stay.
//
// Each deploy replaces the commit of the one before, so that a revoked file does not live on
// in the branch's history. Commits by others are kept.
type Pages struct {
	Remote
	Branch  string // by default, gh-pages
	BaseURL string // where the branch is served
	// Work is a folder of its own for a checkout, which spares the next deploy a download.
	// By default a temporary one is used.
	Work string
}

func (p Pages) ref() string { return "refs/heads/" + cmp.Or(p.Branch, "gh-pages") }

// Check implements [Target].
func (p Pages) Check() error {
	_, _, err := p.resolve()
	if plumbing.ReferenceName(p.ref()).Validate() != nil {
		err = errors.Join(err, errors.New("the branch's name is not one that git takes"))
	}
	return errors.Join(err, checkBaseURL(p.BaseURL))
}

func (p Pages) String() string { return p.Remote.String() + " " + cmp.Or(p.Branch, "gh-pages") }

func (p Pages) probe(ctx context.Context, _ []Source) error { return p.Remote.probe(ctx) }

// checkout is a branch as files.
type checkout struct {
	*repo.Repo
	files string
	clean string // a file with the commit that the files and git's index are, while they are
}

func (c checkout) git(ctx context.Context, args ...string) (string, error) {
	return git(ctx, c.Repo, []string{
		"GIT_WORK_TREE=" + c.files, "GIT_DIR=" + c.Dir(), "GIT_AUTHOR_NAME=" + index.System, "GIT_AUTHOR_EMAIL=granary@localhost",
		"GIT_COMMITTER_NAME=" + index.System, "GIT_COMMITTER_EMAIL=granary@localhost",
	}, args...)
}

func (p Pages) deploy(ctx context.Context, all, chosen []Source, full bool) (reports []Report, err error) {
	if p.Work == "" {
		p.Work, err = os.MkdirTemp("", "granary-pages-")
		if err != nil {
			return nil, err
		}
		defer os.RemoveAll(p.Work)
	}
	asked, err := p.open(ctx, p.ref())
	if err != nil {
		return nil, err
	}
	asked.close() // the host would not wait for the work between
	c, err := p.checkOut(ctx, asked.at)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(p.Work)) // it may be damaged
	}
	defer c.Close()
	reports, err = (&static{host: folderHost{root: c.files}, baseURL: p.BaseURL, full: full}).run(ctx, all, chosen)
	if err != nil {
		return nil, err
	}
	commit, err := c.commit(ctx, asked.at)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(p.Work))
	}
	if commit != asked.at {
		if err := p.push(ctx, c, asked.at, commit); err != nil {
			return nil, err
		}
	}
	_, err = c.git(ctx, "update-ref", repo.Branch, commit)
	if err == nil && slices.ContainsFunc(reports, func(r Report) bool { return r.Removed > 0 || r.Serial == 0 }) {
		_, err = c.git(ctx, "gc", "--quiet", "--prune=now") // nor may a revoked file stay here
	}
	if err != nil {
		return reports, errors.Join(err, os.RemoveAll(p.Work))
	}
	return reports, os.WriteFile(c.clean, []byte(commit), 0o600)
}

func (p Pages) push(ctx context.Context, c checkout, from, to string) error {
	session, err := p.open(ctx, p.ref())
	if err != nil {
		return err
	}
	defer session.close()
	if session.at != from {
		return index.Errorf(index.Conflict, "the branch moved meanwhile; deploy again")
	}
	return session.send(ctx, c.Repo, to)
}

// checkOut makes the work folder that of the remote's commit, or empty for none.
func (p Pages) checkOut(ctx context.Context, commit string) (c checkout, err error) {
	work, err := filepath.Abs(p.Work)
	if err != nil {
		return c, err
	}
	c.files = filepath.Join(work, "files")
	c.clean = filepath.Join(work, "clean")
	c.Repo, err = repo.Init(filepath.Join(work, "branch.git"))
	if err != nil {
		return c, err
	}
	noted, _ := os.ReadFile(c.clean)
	if err := os.RemoveAll(c.clean); err != nil || commit != "" && string(noted) == commit {
		return c, err
	}
	// No attribute in the branch may change the bytes of a file, and no link may lead out of the folder.
	err = c.startAfresh()
	if err == nil {
		_, err = c.git(ctx, "config", "core.symlinks", "false")
	}
	if err != nil || commit == "" {
		return c, err
	}
	if held, _ := c.Ref(); held != commit {
		if err := p.fetch(ctx, c); err != nil {
			return c, err
		}
	}
	_, err = c.git(ctx, "read-tree", "-u", "--reset", commit)
	return c, err
}

func (p Pages) fetch(ctx context.Context, c checkout) error {
	ctx, cancel := context.WithTimeout(ctx, pushPatience)
	defer cancel()
	_, auth, err := p.resolve()
	if err != nil {
		return err
	}
	local, err := gogit.PlainOpen(c.Dir())
	if err != nil {
		return err
	}
	remote := gogit.NewRemote(local.Storer, &config.RemoteConfig{Name: "pages", URLs: []string{p.URL}})
	err = remote.FetchContext(ctx, &gogit.FetchOptions{
		RemoteName: "pages", Auth: auth, Tags: gogit.NoTags, RefSpecs: []config.RefSpec{config.RefSpec("+" + p.ref() + ":" + repo.Branch)},
	})
	if errors.Is(err, gogit.NoErrAlreadyUpToDate) {
		return nil
	}
	return err
}

// startAfresh empties the files and git's index, and overrides the branch's attributes.
func (c checkout) startAfresh() error {
	for _, path := range []string{c.files, filepath.Join(c.Dir(), "index")} {
		if err := os.RemoveAll(path); err != nil {
			return err
		}
	}
	info := filepath.Join(c.Dir(), "info")
	for _, folder := range []string{c.files, info} {
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(info, "attributes"), []byte("* -text -filter -ident -working-tree-encoding\n"), 0o644)
}

// commit returns the commit of the files, which is old if nothing changed.
func (c checkout) commit(ctx context.Context, old string) (string, error) {
	// Without this file, Pages drops every path with an element that starts with _ or a dot.
	if err := os.WriteFile(filepath.Join(c.files, ".nojekyll"), nil, 0o644); err != nil {
		return "", err
	}
	if err := checkPagesLimits(c.files); err != nil {
		return "", err
	}
	if _, err := c.git(ctx, "add", "--all", "--force", "--", ":/"); err != nil {
		return "", err
	}
	tree, err := c.git(ctx, "write-tree")
	if err != nil {
		return "", err
	}
	args := []string{"commit-tree", "-m", pagesSubject, tree}
	if old != "" {
		described, err := c.git(ctx, "log", "-1", "--format=%T%x00%P%x00%cn %s", old)
		fields := strings.Split(described, "\x00")
		if err != nil || fields[0] == tree {
			return old, err
		}
		parents := []string{old}
		if fields[2] == index.System+" "+pagesSubject {
			parents = strings.Fields(fields[1])
		}
		for _, parent := range parents {
			args = append(args, "-p", parent)
		}
	}
	return c.git(ctx, args...)
}

func checkPagesLimits(root string) error {
	var total int64
	return fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		total += info.Size()
		if info.Size() > largestPagesFile {
			return index.Errorf(index.TooLarge,
				"%s has %s, and GitHub takes no file over 100 MiB; deploy to a bucket instead", path, text.Size(info.Size()))
		} else if total > largestPagesSite {
			return index.Errorf(index.TooLarge, "the site is over the 1 GiB that GitHub Pages serves; deploy fewer indexes, or to a bucket")
		}
		return nil
	})
}

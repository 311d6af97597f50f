package mirror

import (
	"context"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

const baseURL = "https://mirror.example.com"

func must[T any](value T, err error) T { return indextest.Must(value, err) }

// primary serves real, signed indexes that a test may bend.
type primary struct {
	*testing.T
	url  string
	main *indextest.Index

	mu        sync.Mutex
	indexes   map[string]*indextest.Index
	requests  []string
	intercept func(w http.ResponseWriter, r *http.Request) (answered bool)
}

func newPrimary(t *testing.T) *primary {
	t.Parallel()
	p := &primary{T: t, main: indextest.New(t.TempDir(), index.Settings{Name: index.Main})}
	p.indexes = map[string]*indextest.Index{index.Main: p.main}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = server.URL
	publish(p.main, "1.0.0")
	return p
}

func publish(x *indextest.Index, version string) index.Digest {
	op := x.Generic("acme/json", version, "content of "+version)
	must(x.Commit(op))
	return op.Release.Files[0].SHA256
}

func edit(x *indextest.Index, kind index.Kind, version string) {
	must(x.Commit(index.Op{Kind: kind, Format: "generic", Name: "acme/json", Version: version, By: "admin", Owner: "acme"}))
}

func refresh(x *indextest.Index) { must(x.Commit(index.Op{Kind: index.Refresh, By: index.System})) }

// rewind makes an older commit the newest.
func rewind(x *indextest.Index, to *repo.Snapshot) {
	must(0, x.Repo.Swap(must(x.Repo.Ref()), to.Commit))
	x.Tip = to
}

// create adds an index under main's keys. last is the head of a deleted one of its name, or nil.
func (p *primary) create(name string, last *index.Head) *indextest.Index {
	x := indextest.New(p.TempDir(), index.Settings{Name: name})
	x.Repo, x.Keys, x.Now = must(repo.Init(filepath.Join(p.TempDir(), "repo.git"))), p.main.Keys, p.main.Now
	x.Tip = x.Repo.Empty(last)
	must(x.Commit(index.Op{Kind: index.Create, By: "admin", Settings: &index.Settings{Name: name}}))
	p.set(name, x)
	return x
}

func (p *primary) set(name string, x *indextest.Index) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.indexes = maps.Clone(p.indexes); x == nil {
		delete(p.indexes, name)
	} else {
		p.indexes[name] = x
	}
}

func (p *primary) onRequest(intercept func(http.ResponseWriter, *http.Request) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = intercept
}

// asked counts the requests since the last call whose paths hold some text.
func (p *primary) asked(text string) (count int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, path := range p.requests {
		if strings.Contains(path, text) {
			count++
		}
	}
	p.requests = nil
	return count
}

func (p *primary) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	indexes, intercept := p.indexes, p.intercept
	p.requests = append(p.requests, r.URL.Path)
	p.mu.Unlock()
	if intercept != nil && intercept(w, r) {
		return
	}
	first, rest, _ := strings.Cut(r.URL.Path[1:], "/")
	x := indexes[strings.TrimSuffix(first, ".git")]
	switch {
	case first == index.ListingPath:
		var listed []*index.Settings
		for name := range indexes {
			listed = append(listed, &index.Settings{Name: name})
		}
		_, _ = w.Write(site.Listing(listed).Data)
	case x == nil:
		http.NotFound(w, r)
	case strings.HasSuffix(first, ".git"):
		x.Repo.ServeGit(w, r, rest)
	case rest == index.HeadPath:
		_, _ = w.Write(must(x.Repo.Git(r.Context(), "show", "main:head.json").Output()))
	case strings.HasPrefix(rest, "v1/keys/"):
		_, _ = w.Write(must(x.Repo.Git(r.Context(), "show", "main:"+strings.TrimPrefix(rest, "v1/")).Output()))
	default:
		http.ServeFile(w, r, filepath.Join(string(x.Blobs), strings.TrimPrefix(rest, "v1/blobs/")))
	}
}

func (p *primary) options() Options {
	return Options{URL: p.url, Dir: p.TempDir(), Trust: p.main.Keys.Chain()[0], BaseURL: baseURL, Prune: true}
}

// once does what `granary mirror --once` does.
func once(ctx context.Context, options Options) error {
	m, err := Open(ctx, options)
	if err != nil {
		return err
	}
	defer func() { must(0, m.Close(context.WithoutCancel(ctx))) }()
	return m.Sync(ctx)
}

func files(root string) map[string]string {
	found := map[string]string{}
	must(0, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found[path] = string(must(os.ReadFile(filepath.Join(root, path))))
		}
		return err
	}))
	return found
}

// wantCopy syncs, and fails unless site/ is exactly what the primary generates and the store holds no more.
func (p *primary) wantCopy(options Options) {
	p.Helper()
	if err := once(p.Context(), options); err != nil {
		p.Fatal(err)
	}
	out := p.TempDir()
	var listed []*index.Settings
	for _, x := range p.indexes {
		must(site.Generate(p.Context(), x.Tip, x.Blobs, baseURL, out, site.Options{}))
		listed = append(listed, x.Tip.Settings())
	}
	must(0, site.WriteListing(p.Context(), out, listed))
	got, want, blobs := files(filepath.Join(options.Dir, "site")), files(out), map[string]string{}
	for path := range maps.Keys(got) {
		if _, wanted := want[path]; !wanted {
			p.Errorf("%s should not be there", path)
		}
	}
	for path, content := range want {
		if got[path] != content {
			p.Errorf("%s is missing, or differs", path)
		}
		if _, stored, isBlob := strings.Cut(path, "/v1/blobs/"); isBlob {
			blobs[stored] = content
		}
	}
	if stored := files(filepath.Join(options.Dir, "blobs")); !maps.Equal(stored, blobs) {
		p.Errorf("the store holds %v, want %v", stored, blobs)
	}
}

// wantFailure syncs, which must fail with some text and change nothing that is served.
func (p *primary) wantFailure(options Options, text string) {
	p.Helper()
	tree, branches := filepath.Join(options.Dir, "site"), filepath.Join(options.Dir, "indexes", "main.git", "refs", "heads")
	before, ref := files(tree), files(branches)
	if err := once(p.Context(), options); err == nil || !strings.Contains(err.Error(), text) {
		p.Fatalf("want a failure with %q, got %v", text, err)
	}
	if !maps.Equal(before, files(tree)) || !maps.Equal(ref, files(branches)) {
		p.Error("what is served has changed")
	}
}

func plumb(r *repo.Repo, input string, args ...string) string {
	command := r.Git(context.Background(), append([]string{"-c", "user.name=x", "-c", "user.email=x@example.com"}, args...)...)
	command.Stdin = strings.NewReader(input)
	return strings.TrimSpace(string(must(command.Output())))
}

// commitHead adds an unsigned commit with another head.json, and returns it.
func commitHead(x *indextest.Index, head []byte) string {
	old, replacement := plumb(x.Repo, "", "rev-parse", "main:head.json"), plumb(x.Repo, string(head), "hash-object", "-w", "--stdin")
	tree := plumb(x.Repo, strings.Replace(plumb(x.Repo, "", "ls-tree", "main"), old, replacement, 1)+"\n", "mktree")
	commit := plumb(x.Repo, "Refresh", "commit-tree", "-p", "main", tree)
	must(0, x.Repo.Swap(x.Tip.Commit, commit))
	return commit
}

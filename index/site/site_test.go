package site_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/archivetest"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
)

const baseURL = "https://example.com/under"

// Each check syncs a repository, so there are few unless -rapid.checks asks for more.
func init() { must(0, flag.Set("rapid.checks", "20")) }

func must[T any](value T, err error) T { return indextest.Must(value, err) }

func liveSite(t *testing.T, x *indextest.Index, root string) *site.Site {
	live := site.New(site.Dir{Root: root, Blobs: x.Blobs, Link: true}, baseURL)
	must(live.Rebuild(t.Context(), x.Tip, site.Options{}))
	return live
}

func contents(root string) map[string]string {
	files := map[string]string{}
	must(0, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if files[path] = "a folder"; err == nil && !entry.IsDir() {
			files[path] = string(must(os.ReadFile(filepath.Join(root, path))))
		}
		return err
	}))
	return files
}

// release makes a small release in one of the formats. Equal flavours give equal bytes.
func release(t *testing.T, x *indextest.Index, kind int, name, version, flavour string) index.Op {
	switch kind {
	case 0:
		return x.Publish("p.tgz",
			archivetest.TarGz(t, "package/package.json", fmt.Sprintf(`{"name":%q,"version":%q,"description":%q}`, name, version, flavour)))
	case 1:
		stem := name + "-" + version
		return x.Publish(stem+"-py3-none-"+flavour+".whl", archivetest.Zip(t, stem+".dist-info/WHEEL", "Wheel-Version: 1.0\n",
			stem+".dist-info/METADATA", fmt.Sprintf("Metadata-Version: 2.1\nName: %s\nVersion: %s\n", name, version), "f", flavour))
	case 2:
		return x.Publish("p.crate", archivetest.TarGz(t, name+"-"+version+"/Cargo.toml",
			fmt.Sprintf("[package]\nname = %q\nversion = %q\ndescription = %q\n", name, version, flavour)))
	case 3:
		top := "example.com/" + name + "@v" + version
		return x.Publish("p.zip", archivetest.Zip(t, top+"/go.mod", "module example.com/"+name+"\n", top+"/f", flavour))
	default:
		return x.Generic("acme/"+name, version, flavour) // so packages share blobs
	}
}

func drawOp(t *testing.T, r *rapid.T, x *indextest.Index, known *[]index.Op) index.Op {
	kind := rapid.SampledFrom([]index.Kind{
		index.Publish, index.Publish, index.Publish, index.Yank, index.Unyank,
		index.Revoke, index.Deprecate, index.Tag, index.Delete, index.Configure,
	}).Draw(r, "kind")
	if kind == index.Configure {
		settings := *x.Tip.Settings()
		settings.Title = rapid.SampledFrom([]string{"", "<a> & b"}).Draw(r, "title")
		settings.Deny = rapid.SampledFrom([][]string{nil, nil, {"one"}, {"npm:t*"}}).Draw(r, "deny")
		return index.Op{Kind: kind, By: "admin", Settings: &settings}
	}
	if kind == index.Publish || len(*known) == 0 {
		op := release(t, x, rapid.IntRange(0, 4).Draw(r, "format"), rapid.SampledFrom([]string{"one", "two"}).Draw(r, "name"),
			rapid.SampledFrom([]string{"1.0.0", "0.9.0", "1.1.0"}).Draw(r, "version"),
			rapid.SampledFrom([]string{"any", "win32"}).Draw(r, "flavour"))
		*known = append(*known, op)
		return op
	}
	of := (*known)[rapid.IntRange(0, len(*known)-1).Draw(r, "release")]
	op := index.Op{Kind: kind, Format: of.Format, Name: of.Name, Version: of.Version, By: "admin", Owner: "acme", Reason: "why <not>\x01"}
	if kind == index.Tag {
		op.Tags = []string{"next"}
	}
	if rapid.IntRange(0, 3).Draw(r, "all") == 0 {
		op.Version = ""
	}
	return op
}

func TestTheIncrementalTreeEqualsAFullGenerate(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		dir := must(os.MkdirTemp(t.TempDir(), ""))
		x := indextest.New(dir, index.Settings{Name: "main", Volatile: rapid.Bool().Draw(r, "volatile")})
		defer x.Repo.Close()
		root := filepath.Join(dir, "live")
		live, shown := liveSite(t, x, root), x.Tip
		var known []index.Op
		for i := range rapid.SampledFrom([]int{0, 28}).Draw(r, "filler") { // nearly fills the feed
			known = append(known, x.Generic("acme/filler", fmt.Sprint("1.0.", i), "any"))
		}
		must(x.Commit(known...))
		for range rapid.IntRange(5, 30).Draw(r, "commits") {
			delta, _ := x.Commit(drawOp(t, r, x, &known)) // many are refused
			switch how := rapid.IntRange(0, 5).Draw(r, "how"); {
			case delta == nil || how == 0: // a mirror takes several commits at once
				continue
			case how == 1: // after a clean restart
				must(0, live.Flush(t.Context(), shown))
				live = site.New(live.Tree(), baseURL)
			}
			if delta.From != shown {
				delta = must(repo.Diff(shown, x.Tip))
			}
			must(0, live.Update(t.Context(), delta, nil))
			shown = x.Tip
		}
		must(0, live.Update(t.Context(), must(repo.Diff(shown, x.Tip)), nil))
		must(0, live.Flush(t.Context(), x.Tip))
		for range 2 {
			_, _, err := live.Sweep(t.Context())
			must(0, err)
		}
		must(site.Generate(t.Context(), x.Tip, x.Blobs, baseURL, dir, site.Options{}))
		got, want := contents(root), contents(filepath.Join(dir, "main"))
		for _, files := range []map[string]string{got, want} {
			for path := range files {
				if got[path] != want[path] {
					r.Fatalf("%s is\n%s\nand should be\n%s", path, got[path], want[path])
				}
			}
		}
		must(x.Repo.Verify(t.Context(), x.Tip, repo.Verification{Trust: x.Keys.Chain()[0]}))
	})
}

func TestAReplacedObjectStaysUntilTheSecondSweep(t *testing.T) {
	dir := t.TempDir()
	x := indextest.New(dir, index.Settings{Name: "main"})
	defer x.Repo.Close()
	must(x.Commit(x.Generic("acme/a", "1.0.0", "a")))
	live, first := liveSite(t, x, filepath.Join(dir, "live")), x.Tip.Head.Trie
	step := func(kind index.Kind, wantRemoved int, wantFirst bool) {
		t.Helper()
		if kind != "" {
			must(0, live.Update(t.Context(), must(x.Commit(index.Op{
				Kind: kind, Format: "generic", Name: "acme/a", Version: "1.0.0", By: "admin", Owner: "acme",
			})), nil))
		}
		removed, _, err := live.Sweep(t.Context())
		if _, gone := os.Stat(filepath.Join(dir, "live", index.ObjectPath(first))); err != nil || removed != wantRemoved ||
			(gone == nil) != wantFirst {
			t.Fatalf("after %q: removed %d, the first node: %v, %v", kind, removed, gone, err)
		}
	}
	step(index.Yank, 0, true)
	step(index.Unyank, 0, true) // the first node and record are in use again
	step(index.Yank, 0, true)
	step("", 2, false)
}

func TestAMissingOrDamagedBlobStopsGenerate(t *testing.T) {
	x := indextest.New(t.TempDir(), index.Settings{Name: "main"})
	defer x.Repo.Close()
	must(x.Commit(x.Generic("acme/a", "1.0.0", "a")))
	path, out := x.Blobs.Path(index.Sum([]byte("a"))), t.TempDir()
	for want, spoil := range map[string]func() error{
		"is damaged":                  func() error { return os.WriteFile(path, []byte("b"), 0o644) },
		"missing from the blob store": func() error { return os.RemoveAll(path) },
	} {
		must(0, spoil())
		if _, err := site.Generate(t.Context(), x.Tip, x.Blobs, baseURL, out, site.Options{}); err == nil ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if _, err := os.Stat(filepath.Join(out, "main", index.HeadPath)); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a head was written over an unfinished tree: %v", err)
		}
	}
}

func TestGenerateLeavesSomebodysFolderAlone(t *testing.T) {
	x := indextest.New(t.TempDir(), index.Settings{Name: "main"})
	defer x.Repo.Close()
	out := t.TempDir()
	must(0, site.Dir{Root: out}.Write(t.Context(), 0, format.File{Path: "main/thesis.tex"}))
	if _, err := site.Generate(t.Context(), x.Tip, x.Blobs, baseURL, out, site.Options{}); index.CodeOf(err) != index.Conflict {
		t.Fatal(err)
	}
}

func TestAChangeOfTheSameSizeGetsAnotherSecond(t *testing.T) {
	tree := site.Dir{Root: t.TempDir()}
	seen := map[int64]bool{}
	for _, text := range []string{"one", "two", "six"} {
		must(0, tree.Write(t.Context(), 0, format.File{Path: "a/b", Data: []byte(text)}))
		seen[must(os.Stat(filepath.Join(tree.Root, "a", "b"))).ModTime().Unix()] = true
	}
	if len(seen) != 3 {
		t.Fatalf("nginx would give these one ETag: %v", seen)
	}
}

func TestOnlyDocumentsAreCompressedAndNoneIsAPage(t *testing.T) {
	dir := t.TempDir()
	x := indextest.New(dir, index.Settings{Name: "main", Volatile: true})
	defer x.Repo.Close()
	long := strings.Repeat("<script>", 400)
	must(x.Commit(release(t, x, 0, "one", "1.0.0", long), x.Generic("acme/a", "1.0.0", long)))
	live := liveSite(t, x, filepath.Join(dir, "live"))
	for path, want := range map[string][2]string{
		"npm/one": {"application/json", "gzip"}, index.BlobPath(index.Sum([]byte(long))): {"application/octet-stream", ""},
	} {
		request, answer := httptest.NewRequest("GET", "/", nil), httptest.NewRecorder()
		request.Header.Set("Accept-Encoding", "br, gzip;q=0.5")
		must(0, live.Serve(answer, request, x.Tip.Settings(), path))
		header := answer.Header()
		if !strings.HasPrefix(header.Get("Content-Type"), want[0]) || header.Get("Content-Encoding") != want[1] ||
			header.Get("Cache-Control") != "no-cache" || !strings.Contains(header.Get("Content-Security-Policy"), "sandbox") {
			t.Errorf("%s: %v", path, header)
		}
	}
}

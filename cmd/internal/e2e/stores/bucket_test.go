package stores

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/bucket"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

func put(t *testing.T, store blob.Store, data []byte) index.Digest {
	t.Helper()
	staged, err := blob.Stage(t.TempDir(), bytes.NewReader(data), 1<<30)
	e2e.Must(t, err)
	defer staged.Discard()
	e2e.Must(t, store.Put(t.Context(), staged))
	return staged.Digest
}

func read(t *testing.T, tree site.Tree, path string) string {
	t.Helper()
	content, err := tree.Open(t.Context(), path)
	if errors.Is(err, fs.ErrNotExist) {
		return "absent"
	}
	e2e.Must(t, err)
	defer content.Close()
	data, err := io.ReadAll(content)
	e2e.Must(t, err)
	return string(data)
}

func TestBothKindsOfStoreBehaveAlike(t *testing.T) {
	b, settings := e2e.StartS3(t).Bucket(t), &index.Settings{Name: "main"}
	folder, objects := blob.Dir(t.TempDir()), bucket.Blobs{Bucket: b.Under("blobs")}
	for name, store := range map[string]blob.Store{"folder": folder, "bucket": objects} {
		t.Run("blobs in a "+name, func(t *testing.T) { testBlobs(t, store) })
	}
	t.Run("a tree in a folder", func(t *testing.T) { testTree(t, site.Dir{Root: t.TempDir(), Blobs: folder}, folder) })
	t.Run("a tree in a bucket", func(t *testing.T) {
		testTree(t, bucket.Tree{Bucket: b.Under("one"), Settings: settings, Blobs: folder}, folder)
	})
	t.Run("a fenced tree beside its blobs", func(t *testing.T) {
		testTree(t, bucket.Tree{Bucket: b.Under("one-more"), Settings: settings, Blobs: objects, Fenced: true}, objects)
	})
}

func testBlobs(t *testing.T, store blob.Store) {
	ctx := t.Context()
	for _, size := range []int{0, 100, 5 << 20} {
		data := bytes.Repeat([]byte("0123456789"), size/10)
		digest := put(t, store, data)
		e2e.Must(t, blob.Copy(ctx, io.Discard, store, digest))
		file, err := store.Open(ctx, digest)
		e2e.Must(t, err)
		if end, err := file.Seek(0, io.SeekEnd); err != nil || end != int64(size) {
			t.Errorf("the end of %d bytes is at %d: %v", size, end, err)
		}
		if size > 0 {
			tail := make([]byte, 8)
			if n, err := file.ReadAt(tail, int64(size-3)); string(tail[:n]) != "789" || !errors.Is(err, io.EOF) {
				t.Errorf("ReadAt gives %q, %v", tail[:n], err)
			}
			_, _ = file.Seek(-4, io.SeekEnd)
			if rest, err := io.ReadAll(file); string(rest) != "6789" {
				t.Errorf("after a seek: %q, %v", rest, err)
			}
		}
		e2e.Must(t, file.Close())
		var seen []blob.Info
		e2e.Must(t, store.Walk(ctx, func(info blob.Info) error { seen = append(seen, info); return nil }))
		if len(seen) != 1 || seen[0].Digest != digest || seen[0].Size != int64(size) {
			t.Errorf("Walk gives %v", seen)
		}
		e2e.Must(t, errors.Join(store.Remove(ctx, digest), store.Remove(ctx, digest)))
		if _, err := store.Open(ctx, digest); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a removed blob gives %v", err)
		}
	}
}

func testTree(t *testing.T, tree site.Tree, store blob.Store) {
	ctx, digest := t.Context(), put(t, store, []byte("content"))
	files := []format.File{
		{Path: "go/example.com/!a/@v/v1.0.0+incompatible.info", Data: []byte("{}")},
		{Path: index.BlobPath(digest), Blob: digest},
		{Path: "v1/packages/generic/a=2b,b.json", Data: []byte{}},
	}
	e2e.Must(t, tree.Write(ctx, 1, files...))
	var paths []string
	e2e.Must(t, tree.Walk(ctx, "", func(path string) error { paths = append(paths, path); return nil }))
	for _, file := range files {
		held, err := tree.Holds(ctx, file)
		other, _ := tree.Holds(ctx, format.File{Path: file.Path, Data: []byte("other")})
		if !held || other || !slices.Contains(paths, file.Path) || len(paths) != len(files) {
			t.Errorf("%s: held %v, other bytes held %v, %v, listed %v", file.Path, held, other, err, paths)
		}
	}
	if got := read(t, tree, files[1].Path); got != "content" {
		t.Errorf("the blob reads %q", got)
	}
	if err := tree.Write(ctx, 1, format.File{Path: index.BlobPath(index.Sum(nil)), Blob: index.Sum(nil)}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("writing a missing blob gives %v", err)
	}
	e2e.Must(t, tree.Remove(ctx, 2, files[0].Path, "never/there"))
	for _, path := range []string{
		files[0].Path, "v1", "v1/\x00", files[1].Path + "/index.html", "../blobs/" + digest.Path(), strings.Repeat("x", 2000),
	} {
		if got := read(t, tree, path); got != "absent" {
			t.Errorf("%.50s reads %q", path, got)
		}
	}
}

// through returns a client whose requests and answers pass by the test.
func through(t *testing.T, s3 *e2e.S3, before func(*http.Request), after func(*http.Response) error) *bucket.Bucket {
	target, _ := url.Parse(s3.Settings.Endpoint)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = after
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		before(r)
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	settings := s3.Settings
	settings.Endpoint = server.URL
	b, err := bucket.Open(settings)
	e2e.Must(t, err)
	return b
}

func TestAnOlderWriterNeverWins(t *testing.T) {
	s3, ctx, settings := e2e.StartS3(t), t.Context(), &index.Settings{Name: "main"}
	e2e.Must(t, s3.Bucket(t).CheckConditions(ctx, "probe"))
	tree := bucket.Tree{Bucket: s3.Bucket(t), Settings: settings, Fenced: true}
	write := func(tree site.Tree, serial int64, path string) error {
		return tree.Write(ctx, serial, format.File{Path: path, Data: fmt.Append(nil, serial)})
	}
	var writers sync.WaitGroup
	for serial := range int64(10) {
		writers.Go(func() {
			if err := write(tree, serial, index.HeadPath); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	e2e.Must(t, tree.Remove(ctx, 8, index.HeadPath))
	if got := read(t, tree, index.HeadPath); got != "9" {
		t.Errorf("the head is %s", got)
	}

	// The newer write lands between the older writer's look and its change.
	var serial atomic.Int64
	slow := tree
	slow.Bucket = through(t, s3, func(r *http.Request) {
		if r.Method != http.MethodHead {
			_ = write(tree, serial.Load()+1, index.FeedPath) // checked below
		}
	}, nil)
	for name, change := range []func(int64) error{
		func(serial int64) error { return write(slow, serial, index.FeedPath) }, // creates
		func(serial int64) error { return write(slow, serial, index.FeedPath) }, // replaces
		func(serial int64) error { return slow.Remove(ctx, serial, index.FeedPath) },
	} {
		e2e.Must(t, change(serial.Add(10)))
		if got := read(t, tree, index.FeedPath); got != fmt.Sprint(serial.Load()+1) {
			t.Errorf("change %d left %s", name, got)
		}
	}
}

func TestFilesCarryTheirHeaders(t *testing.T) {
	var last atomic.Pointer[http.Header]
	b := through(t, e2e.StartS3(t), func(*http.Request) {}, func(r *http.Response) error { last.Store(&r.Header); return nil })
	store, settings := bucket.Blobs{Bucket: b.Under("blobs")}, &index.Settings{Name: "main"}
	tree, digest := bucket.Tree{Bucket: b.Under("main"), Settings: settings, Blobs: store}, put(t, store, []byte("content"))
	for _, file := range []format.File{{Path: index.FeedPath, Data: []byte("feed")}, {Path: index.BlobPath(digest), Blob: digest}} {
		e2e.Must(t, tree.Write(t.Context(), 1, file))
		read(t, tree, file.Path)
		got := *last.Load()
		want := site.HeadersFor(settings, file.Path)
		if got.Get("Content-Type") != want.ContentType || got.Get("Cache-Control") != want.CacheControl {
			t.Errorf("%s has %v, want %v", file.Path, got, want)
		}
	}
}

package bucket

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// flatStore stands in for S3 where a key may also be the folder of others, which a server
// that keeps objects as files cannot hold.
type flatStore struct {
	sync.Mutex
	objects map[string]string
}

func (s *flatStore) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.Lock()
	defer s.Unlock()
	key := strings.TrimPrefix(r.URL.Path, "/granary/")
	w.Header().Set("Last-Modified", "Mon, 02 Jan 2006 15:04:05 GMT")
	source, _ := url.PathUnescape(r.Header.Get("X-Amz-Copy-Source"))
	switch _, held := s.objects[key]; {
	case source != "":
		s.objects[key] = s.objects[strings.TrimPrefix(strings.TrimPrefix(source, "/"), "granary/")]
		fmt.Fprint(w, "<CopyObjectResult><ETag>x</ETag></CopyObjectResult>")
	case r.Method == http.MethodPut:
		data, _ := io.ReadAll(r.Body)
		s.objects[key] = string(data)
	case r.Method == http.MethodDelete:
		delete(s.objects, key)
		w.WriteHeader(http.StatusNoContent)
	case key == "":
		fmt.Fprint(w, "<ListBucketResult>")
		for _, key := range slices.Sorted(maps.Keys(s.objects)) {
			fmt.Fprintf(w, "<Contents><Key>%s</Key></Contents>", key)
		}
		fmt.Fprint(w, "</ListBucketResult>")
	case !held:
		w.WriteHeader(http.StatusNotFound)
	}
}

func TestTwinsComeAndGoWithTheirFilesAndStayOutOfWalks(t *testing.T) {
	store := &flatStore{objects: map[string]string{}}
	server := httptest.NewServer(store)
	defer server.Close()
	b, err := Open(Settings{Endpoint: server.URL, Bucket: "granary", AccessKey: "a", SecretKey: "b"})
	if err != nil {
		t.Fatal(err)
	}
	tree := Hosted{Tree: Tree{Bucket: b, Settings: new(index.Settings)}, FolderKeys: true}
	twins := map[string]string{
		"npm/@a/b/index.html": "npm/@a/b", "pypi/simple/c/index.html": "pypi/simple/c/", "npm/-/package/@a/b/dist-tags": "",
		"go/example.com/d/@v/v2.0.0+incompatible.zip": "go/example.com/d/@v/v2.0.0 incompatible.zip",
	}
	for path, twin := range twins {
		if err := tree.Write(t.Context(), 1, format.File{Path: path, Data: []byte(path)}); err != nil ||
			twin != "" && store.objects[twin] != path {
			t.Errorf("%s: %v, and its twin holds %q", path, err, store.objects[twin])
		}
	}
	var walked []string
	err = tree.Walk(t.Context(), "", func(path string) error { walked = append(walked, path); return nil })
	if err != nil || !slices.Equal(walked, slices.Sorted(maps.Keys(twins))) {
		t.Errorf("a walk gave %v, %v", walked, err)
	}
	if err := tree.Remove(t.Context(), 1, walked...); err != nil || len(store.objects) > 0 {
		t.Errorf("removing gave %v, and left %v", err, store.objects)
	}
}

package backup

import (
	"archive/tar"
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/granary/granary/publisher/internal/storage/layout"
)

// FuzzUnpack gives an archive one more file, and no table of contents.
func FuzzUnpack(f *testing.F) {
	for _, name := range []string{
		"keys/root-1.json", "keys/../../outside", "../outside", "indexes/../../outside.deleted",
		"blobs/../../outside", "indexes/main.pack", "registry.db",
	} {
		f.Add(name, []byte("content"))
	}
	f.Fuzz(func(t *testing.T, name string, content []byte) {
		var archive bytes.Buffer
		w := &writer{tar: tar.NewWriter(&archive)}
		_, _ = w.add(headerFile, bytes.NewReader([]byte(`{"format":1}`)))
		_, _ = w.add(name, bytes.NewReader(content))
		_ = w.tar.Close()
		top := t.TempDir()
		folder := filepath.Join(top, "data")
		if err := os.Mkdir(folder, 0o700); err != nil {
			t.Fatal(err)
		}
		_, err := Unpack(t.Context(), &archive, layout.Folder(folder), Options{})
		inside, _ := os.ReadDir(folder)
		beside, _ := os.ReadDir(top)
		if err == nil || len(inside) > 0 || len(beside) > 1 {
			t.Errorf("%q gives %v, and leaves %v and %v", name, err, inside, beside)
		}
	})
}

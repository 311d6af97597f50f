package sample

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// Save writes the package into a new folder, and returns the file's path.
func (p Package) Save(t testing.TB) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), p.FileName)
	if err := os.WriteFile(path, p.Data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// Copies returns the files under a folder that hold data, whatever their names.
func Copies(t testing.TB, root string, data []byte) (paths []string) {
	t.Helper()
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			if content, err := os.ReadFile(path); err == nil && bytes.Equal(content, data) {
				paths = append(paths, path)
			}
		}
		if os.IsNotExist(err) { // a running service deleted it
			return nil
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

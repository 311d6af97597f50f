package deploy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/index"
)

func TestPagesLimitsAreMetBeforeAPush(t *testing.T) {
	root := t.TempDir()
	grow := func(name string, size int64) error {
		path := filepath.Join(root, name)
		if os.WriteFile(path, nil, 0o600) != nil || os.Truncate(path, size) != nil { // a hole takes no space
			t.Fatal("cannot write", path)
		}
		return checkPagesLimits(root)
	}
	if err := grow("a", largestPagesFile+1); err == nil || !strings.Contains(err.Error(), "no file over") {
		t.Errorf("a large file gave %v", err)
	}
	for i, name := range "abcdefghijk" {
		if err := grow(string(name), largestPagesFile); (err != nil) != (i == 10) {
			t.Errorf("%d files gave %v", i+1, err)
		}
	}
}

func FuzzState(f *testing.F) {
	f.Add([]byte(`{"indexes":{"main":{"commit":"x","doomed":{"../x":1}},"..":{},"a":null}}`))
	f.Add([]byte(`null`))
	f.Fuzz(func(t *testing.T, data []byte) {
		for name, noted := range parseState(data).Indexes {
			for digest := range noted.Doomed {
				name = filepath.Join(name, index.ObjectPath(digest))
			}
			if !filepath.IsLocal(name) || name == "." {
				t.Errorf("%q could be removed", name)
			}
		}
	})
}

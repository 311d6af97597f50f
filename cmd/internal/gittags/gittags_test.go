package gittags

import (
	"io/fs"
	"net/http/cgi"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestTagsByPathAndURL(t *testing.T) {
	program, err := exec.LookPath("git")
	if err != nil {
		t.Skip("git is not on PATH")
	}
	dir := filepath.Join(t.TempDir(), "project")
	if err := os.CopyFS(dir, fstest.MapFS{"granary.toml": {}, "src/deep/a.txt": {Data: []byte("first")}, "run": {Mode: 0o755}}); err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		"init -q", "add .", "update-index --add --cacheinfo 160000," + strings.Repeat("1", 40) + ",submodule",
		"commit -qm one", "tag 1.9.0", "tag nightly",
		"checkout -q --detach", "rm -q run", "commit -qm two", "tag -am two v1.10.0", "checkout -q -",
	} {
		options := []string{"-C", dir, "-c", "user.name=Test", "-c", "user.email=test@example.com"}
		command := exec.Command(program, append(options, strings.Fields(line)...)...)
		command.Env = append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
		if out, err := command.CombinedOutput(); err != nil {
			t.Fatalf("git %s: %v\n%s", line, err, out)
		}
	}
	server := httptest.NewServer(&cgi.Handler{
		Path: program, Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + filepath.Dir(dir), "GIT_HTTP_EXPORT_ALL=1"},
	})
	defer server.Close()

	for _, location := range []string{dir, server.URL + "/project"} {
		repository, err := Open(t.Context(), location)
		if err != nil {
			t.Fatal(err)
		}
		defer repository.Close()
		if tags, err := repository.Tags(); !slices.Equal(tags, []string{"nightly", "1.9.0", "v1.10.0"}) {
			t.Fatal(tags, err)
		}
		if _, err := repository.Project("nightly"); err == nil {
			t.Error("nightly passed for a version")
		}
		for tag, files := range map[string][]string{
			"1.9.0": {"granary.toml", "run", "src/deep/a.txt"}, "v1.10.0": {"granary.toml", "src/deep/a.txt"},
		} {
			project, err := repository.Project(tag)
			if err == nil {
				err = fstest.TestFS(project, files...)
			}
			if err != nil {
				t.Fatal(err)
			}
			if entries, _ := fs.ReadDir(project, "."); len(entries) != len(files) {
				t.Errorf("%s holds %v", tag, entries)
			}
		}
	}
	_, err = Open(t.Context(), strings.Replace(server.URL, "://", "://me:secret@", 1)+"/missing")
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

package logins

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func TestStore(t *testing.T) {
	home := t.TempDir()
	store := Under(home)
	if err := store.Save(Login{Registry: "https://example.com/a", Token: "secret"}); err != nil {
		t.Fatal(err)
	}
	for registry, want := range map[string]string{
		"https://EXAMPLE.com/a/": "secret", "http://example.com/a": "", "https://example.com:8443/a": "", "https://example.com": "",
	} {
		if login, err := store.Load(registry); login.Token != want || err != nil {
			t.Errorf("%s: %+v, %v", registry, login, err)
		}
	}
	files, _ := filepath.Glob(filepath.Join(home, "logins", "*"))
	if info, err := os.Stat(files[0]); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Error("others can read the login", err)
	}
	if err := store.Remove("https://example.com/a"); err != nil {
		t.Fatal(err)
	}
	if login, _ := store.Load("https://example.com/a"); login.Token != "" {
		t.Error("the login outlived its removal")
	}
}

package signatures

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAKeyReadsAlikeHoweverItWasSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key.pem")
	want, err := Generate(path)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Generate(path); err == nil {
		t.Error("a key was overwritten")
	}
	for _, file := range []string{path, path + ".pub"} {
		data, _ := os.ReadFile(file)
		if err := os.WriteFile(file+".win", []byte("\ufeff"+strings.ReplaceAll(string(data), "\n", "\r\n")), 0o600); err != nil {
			t.Fatal(err)
		}
		for i, location := range []string{file, file + ".win", string(data)} {
			if got, err := LoadPublic(t.Context(), location); err != nil || got.ID() != want.ID() {
				t.Errorf("form %d of %s: %v", i, file, err)
			}
		}
	}
	if _, err := Load(t.Context(), "-----BEGIN PRIVATE KEY-----\nsecret"); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("a damaged key must be refused, and not shown: %v", err)
	}
}

func FuzzCollectedSignatures(f *testing.F) {
	f.Add([]byte(`{"time":"2026-01-01T00:00:00Z","signatures":{"00":[{"keyid":"a","sig":"AA=="}]}}`))
	f.Add([]byte(`{"signatures":null}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second sheet
		if first.parse("file", data) != nil {
			return
		}
		if saved, err := json.Marshal(first); err == nil && (second.parse("file", saved) != nil || !second.Time.Equal(first.Time)) {
			t.Errorf("what was read does not survive saving: %s", saved)
		}
	})
}

package policy

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/BurntSushi/toml"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
)

//go:embed presets
var presets embed.FS

// WritePreset writes a short policy for some use, where [Load] would look first, and returns
// that path. data is the data folder, or empty. It never replaces a file.
func WritePreset(name, given, data string) (string, error) {
	preset, err := presets.ReadFile("presets/" + name + ".toml")
	if err != nil {
		return "", index.Errorf(index.Invalid, "there is no preset %q; the one that there is is team", name)
	}
	file := cmp.Or(given, os.Getenv("GRANARY_POLICY"), "policy.toml")
	data, err = filepath.Abs(cmp.Or(data, Default().Server.Data))
	if err != nil {
		return "", err
	}
	quoted, err := toml.Marshal(data)
	if err != nil {
		return "", err
	}
	content := bytes.Replace(preset, []byte("{{data}}"), bytes.TrimSpace(quoted), 1)
	found, err := os.ReadFile(file)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return file, disk.WriteFile(file, content, 0o644)
	case err == nil && !bytes.Equal(found, content):
		return "", index.Errorf(index.Conflict,
			"%s exists, and is not replaced; leave out --preset to use it, or name another file with --policy", file)
	}
	return file, err
}

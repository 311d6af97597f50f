package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// NodeShell sets npm, pnpm and Yarn up for one registry, whose URL ends in a slash, with
// empty caches. They ask no other host. The token may be empty.
func NodeShell(t testing.TB, registry, token string) Shell {
	t.Helper()
	npmrc := "registry=" + registry + "\naudit=false\nfund=false\nupdate-notifier=false\nfetch-retries=0\n"
	if token != "" {
		npmrc += strings.TrimPrefix(registry, "http:") + ":_authToken=" + token + "\nalways-auth=true\n"
	}
	home := Files(t, map[string]string{".npmrc": npmrc, ".yarnrc": "disable-self-update-check true\nregistry \"" + registry + "\"\n"})
	shell := Shell{}.With(homeAt(home)...).With("YARN_REGISTRY="+registry, "YARN_CACHE_FOLDER="+filepath.Join(home, "yarn"))
	for name, value := range map[string]string{
		"registry":   registry,
		"userconfig": filepath.Join(home, ".npmrc"),
		"cache":      filepath.Join(home, "npm"),
	} {
		shell = shell.With("npm_config_"+name+"="+value, "NPM_CONFIG_"+strings.ToUpper(name)+"="+value)
	}
	return shell
}

// PythonShell does for pip, uv and twine what [NodeShell] does, given the URL of a simple index.
func PythonShell(t testing.TB, simple string) Shell {
	t.Helper()
	home := t.TempDir()
	return Shell{}.With(homeAt(home)...).With(
		"PIP_CONFIG_FILE="+os.DevNull, "PIP_INDEX_URL="+simple, "PIP_EXTRA_INDEX_URL=", "PIP_FIND_LINKS=", "PIP_DISABLE_PIP_VERSION_CHECK=1",
		"PIP_NO_CACHE_DIR=1", "PIP_NO_INPUT=1", "PIP_RETRIES=0", "PIP_ROOT_USER_ACTION=ignore",
		"UV_NO_CONFIG=1", "UV_DEFAULT_INDEX="+simple, "UV_INDEX_URL=", "UV_INDEX=", "UV_EXTRA_INDEX_URL=", "UV_PYTHON_DOWNLOADS=never",
		"UV_PYTHON="+Need(t, "python3"), "UV_CACHE_DIR="+filepath.Join(home, "uv"), "UV_NO_WRAP=1",
		"TWINE_NON_INTERACTIVE=1", "PYTHON_KEYRING_BACKEND=keyring.backends.null.Keyring", "COLUMNS=1000",
	)
}

func homeAt(home string) []string {
	return []string{
		"HOME=" + home, "XDG_CONFIG_HOME=" + home, "XDG_CACHE_HOME=" + home, "XDG_DATA_HOME=" + home, "XDG_STATE_HOME=" + home, "NO_COLOR=1",
	}
}

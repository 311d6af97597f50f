// Package manual holds the README and the docs to what the product does.
package manual

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

const defaultAddress = "127.0.0.1:8420"

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(filepath.Join(e2e.Root(), path))
	e2e.Must(t, err)
	return string(data)
}

func shellBlocks(page string) (blocks []string) {
	for _, found := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, found[1])
	}
	return blocks
}

// newcomer is a shell in an empty folder, with granary on its PATH. It differs from a reader's
// only in the port, since the default one may be somebody's.
func newcomer(t *testing.T) (shell e2e.Shell, address string) {
	address = e2e.FreeAddress(t)
	policy := filepath.Join(e2e.Files(t, map[string]string{"policy.toml": fmt.Sprintf("[server]\nlisten = %q\n", address)}), "policy.toml")
	return e2e.Shell{Dir: t.TempDir(), Env: []string{
		"PATH=" + filepath.Dir(e2e.Binary(t)) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"GRANARY_POLICY=" + policy, "GRANARY_REGISTRY=http://" + address, "GRANARY_HOME=" + t.TempDir(),
	}}, address
}

func TestTheReadmesCommands(t *testing.T) {
	t.Parallel()
	blocks := shellBlocks(read(t, "README.md"))
	lines := strings.Split(strings.TrimSpace(blocks[0]), "\n")
	if len(blocks) != 1 || len(lines) != 2 || lines[1] != "go test ./..." || !strings.Contains(read(t, ".ci/run"), "step "+lines[1]+"\n") {
		t.Fatalf("the README has commands that are not run here or by CI: %q", blocks)
	}
	command, _, _ := strings.Cut(lines[0], "#")
	arguments, found := strings.CutPrefix(command, "go run ./cmd/granary ") // which is built already
	if !found {
		t.Fatalf("the first command is %q", command)
	}
	shell, address := newcomer(t)
	for range 2 { // the second time, on the folder of the first
		demo := e2e.Background(t, shell.Command(t, "granary", strings.Fields(arguments)...), address)
		next := regexp.MustCompile(`(?s)(export GRANARY_REGISTRY=\S+ GRANARY_TOKEN=\S+).*\n  (granary [^\n]+)\n`)
		demo.Await(t, func() error {
			if !next.MatchString(demo.Log()) {
				return errors.New("it has printed no command to try")
			}
			return nil
		})
		printed := next.FindStringSubmatch(demo.Log())
		got := shell.Run(t, "sh", "-ec", printed[1]+"\n"+printed[2]+"\ngranary whoami")
		if !regexp.MustCompile(`(?s)^\d+\.\d+\.\d+\n.*admin`).MatchString(got) {
			t.Errorf("what it suggests prints %s", got)
		}
		if e2e.Must(t, demo.Stop()); strings.Contains(demo.Log(), "WARN") {
			t.Errorf("a newcomer is warned:\n%s", demo.Log())
		}
	}
}

func TestTheDemoLeavesARealRegistryAlone(t *testing.T) {
	t.Parallel()
	s := e2e.Init(t, e2e.Options{Alone: true})
	s.Fails(t, "is in use", "granary", "serve", "--demo", "--data", s.Data, "--listen", s.Address)
}

func TestGettingStarted(t *testing.T) {
	t.Parallel()
	e2e.Need(t, "npm")
	shell, address := newcomer(t)
	script := "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"
	var expected []string
	for _, block := range shellBlocks(read(t, "docs/getting-started.md")) {
		for line := range strings.Lines(strings.ReplaceAll(block, defaultAddress, address)) {
			if shown, found := strings.CutPrefix(strings.TrimSpace(line), "# → "); found {
				// Marks go around the command before, to tell its output apart.
				last := strings.LastIndex(strings.TrimSuffix(script, "\n"), "\n") + 1
				expected, line = append(expected, shown), "echo @@\n"
				script = script[:last] + line + script[last:]
			}
			if script += line; strings.HasSuffix(line, "&\n") { // a person would not be quicker than it starts
				script += "for _ in $(seq 1200); do grep -qs msg=serving serve.log && break; sleep 0.1; done\n"
			}
		}
	}
	npmHome := t.TempDir()
	shell = shell.With("npm_config_userconfig="+filepath.Join(npmHome, "rc"), "npm_config_cache="+npmHome, "npm_config_update_notifier=false",
		"npm_config_registry=http://"+address+"/main/npm/", "NPM_CONFIG_REGISTRY=http://"+address+"/main/npm/")
	parts := strings.Split(shell.Run(t, "bash", "-eo", "pipefail", "-c", script), "@@")
	for i, want := range expected {
		if got := parts[2*i+1]; !strings.Contains(got, want) {
			t.Errorf("the page shows %q, but the command prints %q", want, got)
		}
	}
	if len(expected) == 0 {
		t.Error("the page shows no output")
	}
}

func pages(t *testing.T) []string {
	list := []string{"README.md"}
	e2e.Must(t, fs.WalkDir(os.DirFS(e2e.Root()), "docs", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			list = append(list, path)
		}
		return err
	}))
	return list
}

func TestEveryLinkLeadsSomewhereAndEveryPageIsListed(t *testing.T) {
	for _, page := range pages(t) {
		if page != "README.md" && !strings.Contains(read(t, "README.md"), "("+page+")") {
			t.Errorf("the README does not list %s", page)
		}
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(read(t, page), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(filepath.Join(e2e.Root(), target)); err != nil {
				t.Errorf("%s links to %s, which is missing", page, link[1])
				continue
			}
			heading := `(?im)^#+ \W*` + strings.ReplaceAll(regexp.QuoteMeta(link[2]), "-", `\W+`) + `\W*$`
			if link[2] != "" && !regexp.MustCompile(heading).MatchString(read(t, target)) {
				t.Errorf("%s links to the heading %s, which %s lacks", page, link[2], target)
			}
		}
	}
}

// The list of commands and flags is kept true by the tests of cmd/granary.
func TestTheDocsNameOnlyRealCommandsAndFlags(t *testing.T) {
	known := map[string]bool{}
	for line := range strings.Lines(read(t, "cmd/granary/testdata/commands.txt")) {
		known[strings.TrimSpace(line)] = true
	}
	for _, page := range pages(t) {
		for _, use := range regexp.MustCompile("(?m)(?:^|`|\\$\\(|\\| )granary ([a-z][^`\n|#]*)").FindAllStringSubmatch(read(t, page), -1) {
			words, command := strings.Fields(use[1]), "granary"
			for _, word := range words {
				if known[command+" "+word] && !strings.HasPrefix(word, "-") {
					command += " " + word
					continue
				}
				flag := regexp.MustCompile(`^[\[(]?(--[a-z-]+)`).FindStringSubmatch(word)
				if flag != nil && command != "granary" && flag[1] != "--help" && !known[command+" "+flag[1]] {
					t.Errorf("%s: %s has no flag %s", page, command, flag[1])
				}
			}
			if command == "granary" && strings.HasPrefix(use[0], "`") && words[0] != "help" && words[0] != "completion" {
				t.Errorf("%s: there is no command %s", page, words[0])
			}
		}
	}
}

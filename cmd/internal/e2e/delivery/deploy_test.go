package delivery

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

const cdn = "https://cdn.example.com"

// gitHost serves bare repositories by git's own HTTP backend, to those who have a token.
func gitHost(t *testing.T, names ...string) (address, dir string) {
	dir = t.TempDir()
	for _, name := range names {
		e2e.Shell{Dir: dir}.Run(t, "git", "init", "-q", "--bare", "-b", "main", name)
	}
	backend := &cgi.Handler{
		Path: e2e.Need(t, "git"),
		Args: []string{"http-backend"},
		Env:  []string{"GIT_PROJECT_ROOT=" + dir, "GIT_HTTP_EXPORT_ALL=1", "REMOTE_USER=tester"},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "git-token" {
			w.Header().Set("WWW-Authenticate", "Basic")
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		backend.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, dir
}

func TestHooksKeepAFolderAGitRemoteAndAPagesBranchUpToDate(t *testing.T) {
	t.Parallel()
	folder := e2e.Files(t, map[string]string{"robots.txt": "mine"})
	host, repos := gitHost(t, "main.git", "brief.git", "site.git")
	files := map[string]string{"CNAME": "cdn.example.com", ".gitattributes": "* text eol=crlf", ".gitignore": "*.json"}
	pages := e2e.Shell{Dir: e2e.Files(t, files)}
	for _, command := range []string{
		"init -q",
		"add .",
		"-c user.name=x -c user.email=x@example.com commit -qm Start",
		"push -q " + filepath.Join(repos, "site.git") + " HEAD:refs/heads/gh-pages",
	} {
		pages.Run(t, "git", strings.Fields(command)...)
	}
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: fmt.Sprintf(`
[[hook.folder]]
name = "www"
path = %q
base_url = %q
[[hook.git]]
name = "history"
url = "%[3]s/{index}.git"
token = "git-token"
[[hook.pages]]
name = "pages"
url = "%[3]s/site.git"
token = "git-token"
base_url = %[2]q
`, folder, cdn, host)})
	inRepo := func(name string, args ...string) string {
		return strings.TrimSpace(e2e.Shell{Dir: filepath.Join(repos, name)}.Try(t, "git", args...).Stdout)
	}
	awaitAll := func() {
		awaitHead(t, s, headIn(folder))
		awaitHead(t, s, func() string { return inRepo("main.git", "show", "main:head.json") })
		awaitHead(t, s, func() string { return inRepo("site.git", "show", "gh-pages:main/v1/head.json") })
	}
	publishEveryFormat(t, s)
	publishPrivate(t, s, "1.0.0")
	awaitAll()
	s.Granary(t, "index", "create", "brief")
	e2e.Eventually(t, "a new index", func() error { _, err := os.Stat(filepath.Join(folder, "brief", "v1", "head.json")); return err })
	s.Granary(t, "index", "delete", "brief", "--yes")
	s.Granary(t, "revoke", "acme/json", "1.0.0", "--reason", "leaked", "--yes")
	awaitAll()
	e2e.Eventually(t, "the hooks to rest", func() error {
		if lag := hookNamed(t, s, "www").Lag + hookNamed(t, s, "pages").Lag; lag > 0 {
			return fmt.Errorf("they lag by %d", lag)
		}
		return nil
	})
	for _, name := range []string{"www", "history", "pages"} {
		s.Granary(t, "hook", "test", name)
	}
	e2e.Must(t, s.Stop())
	wantTree(t, s, cdn, folder, "robots.txt")

	// By hand and without a checkout, there is nothing left to do; then one release is.
	byHand := s.With("GRANARY_GIT_TOKEN=git-token")
	before := inRepo("site.git", "rev-parse", "gh-pages")
	byHand.Run(t, "granary", "deploy", "--data", s.Data, "--policy", s.PolicyFile, "--hook", "pages")
	if inRepo("site.git", "rev-parse", "gh-pages") != before {
		t.Error("a deploy of nothing made a commit")
	}
	checkout := t.TempDir()
	e2e.Must(t, os.WriteFile(filepath.Join(repos, "site.git", "info", "attributes"), []byte("* -text\n"), 0o644))
	inRepo("site.git", "--git-dir=.", "--work-tree="+checkout, "read-tree", "-u", "--reset", "gh-pages")
	wantTree(t, s, cdn, checkout, "CNAME", ".gitattributes", ".gitignore", ".nojekyll")
	log := inRepo("site.git", "log", "--format=%s", "gh-pages")
	objects := inRepo("site.git", "rev-list", "--objects", "gh-pages")
	if log != "Deploy the package registry\nStart" || strings.Contains(objects, string(index.Sum(generic("1.0.0").Data))) {
		t.Errorf("the branch keeps old deploys or revoked content:\n%s", log)
	}

	// A mirror follows the git host, with its files from the folder.
	mirror := t.TempDir()
	source := strings.Replace(host, "//", "//x:git-token@", 1) + "/main.git"
	blobs := filepath.Join(folder, "main", "v1", "blobs")
	s.As("").Run(t, "granary", "mirror", source, "--blobs", blobs, "--data", mirror, "--base-url", cdn, "--once")
	wantTree(t, s, cdn, filepath.Join(mirror, "site"))
	byHand.Fails(t, "does not hold", "granary", "deploy", "--data", e2e.Init(t, e2e.Options{Alone: true}).Data, "--git", host+"/main.git")
	s.Fails(t, "authentication required", "granary", "deploy", "--data", s.Data, "--git", host+"/main.git")
	s.Fails(t, "never deployed",
		"granary", "deploy", "--data", s.Data, "--folder", folder, "--base-url", cdn, "--index", index.PrivateName("main", "acme"))
	occupied := e2e.Files(t, map[string]string{"main/notes.txt": ""})
	s.Fails(t, "holds other files", "granary", "deploy", "--data", s.Data, "--folder", occupied, "--base-url", cdn)
}

func TestABucketGetsOnlyWhatChangedWithTheHeadLast(t *testing.T) {
	t.Parallel()
	s3, s := e2e.StartS3(t), e2e.Start(t, e2e.Options{Alone: true})
	target, _ := url.Parse(s3.Settings.Endpoint)
	proxy := httputil.NewSingleHostReverseProxy(target)
	var cutAtHead, purgeDown atomic.Bool
	writes := receive(t, func(w http.ResponseWriter, r *http.Request, body []byte) string {
		if r.Method == http.MethodPut && cutAtHead.Load() && strings.HasSuffix(r.URL.Path, "/head.json") {
			w.WriteHeader(http.StatusForbidden)
			return ""
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		proxy.ServeHTTP(w, r)
		if r.Method == http.MethodGet || r.Method == http.MethodHead || strings.HasSuffix(r.URL.Path, ".granary-deploy.json") {
			return ""
		}
		key := strings.TrimPrefix(r.URL.Path, "/granary/site/")
		return fmt.Sprintf("%s %s|%s|%s", r.Method, key, r.Header.Get("Content-Type"), r.Header.Get("Cache-Control"))
	})
	purges := receive(t, func(w http.ResponseWriter, r *http.Request, body []byte) string {
		if purgeDown.Load() || r.Header.Get("Authorization") != "Bearer purge-token" {
			w.WriteHeader(http.StatusBadGateway)
			return ""
		}
		return string(body)
	})
	shell := s.With("AWS_ACCESS_KEY_ID="+s3.Settings.AccessKey, "AWS_SECRET_ACCESS_KEY="+s3.Settings.SecretKey,
		"GRANARY_PURGE_TOKEN=purge-token")
	args := []string{
		"deploy", "--data", s.Data, "--bucket", "granary/site", "--endpoint", writes.url, "--base-url", cdn, "--purge-url", purges.url,
	}
	deploy := func(more ...string) (sent []string, purged string) {
		t.Helper()
		before, purgedBefore := len(writes.all()), len(purges.all())
		shell.Run(t, "granary", append(args, more...)...)
		return writes.all()[before:], strings.Join(purges.all()[purgedBefore:], "")
	}
	publishEveryFormat(t, s)
	publishPrivate(t, s, "1.0.0")
	twin := "main/cargo/crates/hal/hal-1.0.0 1.3.crate"
	deploy()
	wantTree(t, s, cdn, filepath.Join(s3.Dir, "site"), twin)
	for _, flags := range [][]string{nil, {"--full"}} {
		if sent, _ := deploy(flags...); len(sent) > 0 {
			t.Errorf("with %v and nothing new, it sent %q", flags, sent)
		}
	}

	publish(t, s, sample.Npm("@acme/left", "1.1.0", nil))
	sent, purged := deploy()
	archive := slices.Index(sent, "PUT main/npm/@acme/left/-/left-1.1.0.tgz|application/octet-stream|public, max-age=31536000, immutable")
	packument := slices.Index(sent, "PUT main/npm/@acme/left/index.html|application/json|no-cache")
	if archive < 0 || packument < archive || len(sent) > 9 ||
		sent[len(sent)-1] != "PUT main/v1/head.json|application/json|no-cache" {
		t.Errorf("one release sent\n%s", strings.Join(sent, "\n"))
	}
	if !strings.Contains(purged, `"`+cdn+`/main/npm/@acme%2fleft"`) || strings.Contains(purged, "tgz") {
		t.Errorf("it purged %s", purged)
	}

	// A deploy is cut off, and what it wrote is revoked before the next, whose purge fails.
	publish(t, s, sample.Npm("regret", "1.0.0", nil))
	cutAtHead.Store(true)
	shell.Fails(t, "head.json", "granary", args...)
	cutAtHead.Store(false)
	s.Granary(t, "revoke", "regret", "1.0.0", "--reason", "leaked", "--yes")
	s.Granary(t, "revoke", "hal", "--all", "--reason", "leaked", "--yes")
	purgeDown.Store(true)
	shell.Fails(t, "purging", "granary", args...)
	purgeDown.Store(false)
	if _, purged := deploy(); purged != `{"purge_everything":true}` {
		t.Errorf("after a failed purge, it purged %s", purged)
	}
	wantTree(t, s, cdn, filepath.Join(s3.Dir, "site"))

	// Replaced objects stay for their grace, and then the bucket is exactly the tree.
	exact := func() bool {
		return maps.Equal(e2e.Digests(t, filepath.Join(s3.Dir, "site", "main")), e2e.Digests(t, filepath.Join(generated(t, s, cdn), "main")))
	}
	state, err := s3.Bucket(t).Read(t.Context(), "site/.granary-deploy.json")
	if e2e.Must(t, err); exact() {
		t.Error("replaced objects went at once")
	}
	e2e.Must(t, s3.Bucket(t).Write(t.Context(), "site/.granary-deploy.json", regexp.MustCompile(`":\d{10}`).ReplaceAll(state, []byte(`":1`))))
	if deploy(); !exact() {
		t.Error("replaced objects outlive their grace, or others went with them")
	}
}

func TestAGitRemoteOverSSH(t *testing.T) {
	t.Parallel()
	_, private, err := ed25519.GenerateKey(nil)
	e2e.Must(t, err)
	key, errKey := ssh.NewSignerFromKey(private)
	block, errBlock := ssh.MarshalPrivateKey(private, "")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	e2e.Must(t, errors.Join(errKey, errBlock, err))
	defer listener.Close()
	_, repos := gitHost(t, "main.git")
	config := &ssh.ServerConfig{PublicKeyCallback: func(_ ssh.ConnMetadata, offered ssh.PublicKey) (*ssh.Permissions, error) {
		if !bytes.Equal(offered.Marshal(), key.PublicKey().Marshal()) {
			return nil, errors.New("unknown key")
		}
		return nil, nil
	}}
	config.AddHostKey(key)
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			go receivePack(connection, config, filepath.Join(repos, "main.git"))
		}
	}()
	s := e2e.Init(t, e2e.Options{Alone: true})
	hosts := e2e.Files(t, map[string]string{"known": knownhosts.Line([]string{listener.Addr().String()}, key.PublicKey()), "none": ""})
	shell := s.With("GRANARY_GIT_SSH_KEY=" + strings.TrimSpace(string(pem.EncodeToMemory(block))))
	args := []string{"deploy", "--data", s.Data, "--git", "ssh://git@" + listener.Addr().String() + "/main.git"}
	shell.With("SSH_KNOWN_HOSTS="+filepath.Join(hosts, "none")).Fails(t, "key is unknown", "granary", args...)
	shell.With("SSH_KNOWN_HOSTS="+filepath.Join(hosts, "known")).Run(t, "granary", args...)
	s.Granary(t, "verify", "--repo", filepath.Join(repos, "main.git"))
}

// receivePack answers every command on an SSH connection with git receive-pack.
func receivePack(connection net.Conn, config *ssh.ServerConfig, dir string) {
	defer connection.Close()
	_, channels, others, err := ssh.NewServerConn(connection, config)
	if err != nil {
		return
	}
	go ssh.DiscardRequests(others)
	for offered := range channels {
		channel, requests, err := offered.Accept()
		if err != nil {
			return
		}
		if request := <-requests; request != nil && request.Reply(true, nil) == nil {
			command := exec.Command("git", "receive-pack", dir)
			command.Stdin, command.Stdout = channel, channel
			_ = command.Run() // its status is sent
			_, _ = channel.SendRequest("exit-status", false, []byte{0, 0, 0, byte(command.ProcessState.ExitCode())})
		}
		_ = channel.Close()
	}
}

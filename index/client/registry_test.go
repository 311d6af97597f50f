package client

import (
	"bytes"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/format/generic"
	"github.com/granary/granary/index/format/gren"
	"github.com/granary/granary/index/internal/trie"
	"github.com/granary/granary/signer"
)

func TestMain(m *testing.M) {
	firstPause = time.Millisecond
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// wantError fails unless err has the code and mentions each phrase.
func wantError(t testing.TB, err error, code index.Code, phrases ...string) {
	t.Helper()
	if err == nil || index.CodeOf(err) != code {
		t.Fatalf("got %q error %v, want %q", index.CodeOf(err), err, code)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error lacks %q:\n%v", phrase, err)
		}
	}
}

type memoryVault map[string][]byte

func (v memoryVault) Read(name string) ([]byte, error) {
	if data, present := v[name]; present {
		return data, nil
	}
	return nil, fs.ErrNotExist
}
func (v memoryVault) Write(name string, data []byte) error { v[name] = data; return nil }
func (v memoryVault) Remove(name string) error             { delete(v, name); return nil }

// registry is a static host in memory, whose files a test may alter, and one user of it.
type registry struct {
	t       testing.TB
	keys    *signer.Keyring
	url     string
	home    string
	indexes map[string]*testIndex

	mu        sync.Mutex
	files     map[string][]byte
	requests  []string
	sent      int // bytes
	warnings  []string
	intercept func(w http.ResponseWriter, r *http.Request) (answered bool)
}

func newRegistry(t testing.TB) *registry {
	r := &registry{t: t, home: t.TempDir(), files: map[string][]byte{}, indexes: map[string]*testIndex{}}
	r.keys = must(signer.Create(t.Context(), memoryVault{}, time.Now()))
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *registry) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.mu.Lock()
	r.requests = append(r.requests, request.URL.Path)
	intercept := r.intercept
	r.mu.Unlock()
	if intercept != nil && intercept(w, request) {
		return
	}
	data := r.get(request.URL.Path[1:])
	if data == nil {
		http.NotFound(w, request)
		return
	}
	r.mu.Lock()
	r.sent += len(data)
	r.mu.Unlock()
	_, _ = w.Write(data)
}

func (r *registry) get(path string) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.files[path]
}

// set stores a file, or removes it if data is nil.
func (r *registry) set(path string, data []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.files[path] = data
}

func (r *registry) setIntercept(intercept func(http.ResponseWriter, *http.Request) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.intercept = intercept
}

// taken returns the paths requested since the last call.
func (r *registry) taken() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	requests := r.requests
	r.requests = nil
	return requests
}

func (r *registry) open(adjust ...func(*Options)) *Client {
	options := Options{Registry: r.url, Home: r.home, Warn: func(message string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.warnings = append(r.warnings, message)
	}}
	for _, change := range adjust {
		change(&options)
	}
	return must(Open(options))
}

func (r *registry) wantWarning(phrase string) {
	r.t.Helper()
	if all := strings.Join(r.warnings, "\n"); !strings.Contains(all, phrase) {
		r.t.Errorf("no warning has %q:\n%s", phrase, all)
	}
	r.warnings = nil
}

// rotate replaces the head key. Each index's next head is under the new root.
func (r *registry) rotate() {
	r.keys = must(r.keys.Rotate(r.t.Context(), signer.Rotation{Head: must(signer.GenerateKey())}, time.Now()))
}

// testIndex implements [index.State].
type testIndex struct {
	*registry
	settings *index.Settings
	records  map[index.ID]*index.Record
	head     index.Head
	now      time.Time // of the next commits
}

func (i *testIndex) Settings() *index.Settings                 { return i.settings }
func (i *testIndex) Record(id index.ID) (*index.Record, error) { return i.records[id], nil }
func (i *testIndex) KeyList(string) (*index.KeyList, error)    { return nil, nil }

func (r *registry) create(settings index.Settings) *testIndex {
	i := &testIndex{registry: r, settings: &settings, records: map[index.ID]*index.Record{}, now: time.Now()}
	i.head = index.Head{
		Format:   index.FormatVersion,
		Index:    settings.Name,
		Partial:  settings.Partial(),
		Settings: i.store(must(settings.Marshal())),
	}
	r.indexes[settings.Name] = i
	i.commit()
	return i
}

func newMain(t testing.TB) *testIndex { return newRegistry(t).create(index.Settings{Name: "main"}) }

func (i *testIndex) path(path string) string { return i.settings.Name + "/" + path }

func (i *testIndex) store(object []byte) index.Digest {
	i.set(i.path(index.ObjectPath(index.Sum(object))), object)
	return index.Sum(object)
}

func (i *testIndex) commit(ops ...index.Op) {
	change := index.NewChange(i, formats.Rules, i.head.Serial+1, i.now)
	must(change.Apply(ops...))
	entries := map[string]index.Digest{}
	for id, record := range change.Records() {
		i.records[id], entries[id.String()] = record, i.store(must(record.Marshal()))
	}
	i.commitEntries(entries)
}

func (i *testIndex) commitEntries(entries map[string]index.Digest) {
	readNode := func(d index.Digest) ([]byte, error) { return i.get(i.path(index.ObjectPath(d))), nil }
	root, nodes, err := trie.Update(readNode, i.head.Trie, entries)
	if err != nil {
		i.t.Fatal(err)
	}
	for _, node := range nodes {
		i.store(node)
	}
	i.sign(func(head *index.Head) { head.Trie = root })
}

// sign publishes the next head, after a test's own change to it.
func (i *testIndex) sign(change func(*index.Head)) {
	next := i.head
	if next.Serial++; next.Serial > 1 {
		next.Previous = i.head.Digest()
	}
	next.Root, next.Time, next.Expires = i.keys.Chain().Last().Number, time.Now(), time.Now().Add(time.Hour)
	change(&next)
	i.head = *must(next.Sign(i.keys.Head()))
	for _, root := range i.keys.Chain() {
		i.set(i.path(index.RootPath(root.Number)), root.Bytes())
	}
	i.set(i.path(index.HeadPath), i.head.Bytes())
}

func (i *testIndex) publishProject(f format.Format, files map[string]string) {
	project := fstest.MapFS{}
	for name, content := range files {
		project[name] = &fstest.MapFile{Data: []byte(content)}
	}
	var archive bytes.Buffer
	must(f.(format.Packer).Pack(project, "", &archive))
	data := archive.Bytes()
	pkg := must(format.Inspect(f, format.Upload{Content: bytes.NewReader(data), Size: int64(len(data)), SHA256: index.Sum(data)}))
	i.set(i.path(index.BlobPath(index.Sum(data))), data)
	i.commit(index.Op{
		Kind: index.Publish, Format: f.Name(), Name: pkg.Name, Version: pkg.Release.Version,
		By: "admin", Owner: f.Identity(pkg.Name), Release: &pkg.Release,
	})
}

// publish adds a generic release; more is lines of its granary.toml.
func (i *testIndex) publish(name, version string, more ...string) {
	i.publishProject(generic.Format{}, map[string]string{
		"granary.toml": fmt.Sprintf("name = %q\nversion = %q\n%s\n", name, version, strings.Join(more, "\n")),
		"src/lib.txt":  name + " " + version + " from " + i.settings.Name,
	})
}

// publishGren adds a release for compiler 0.6; dependencies is members of a JSON object.
func (i *testIndex) publishGren(name, version, platform, dependencies string) {
	i.publishProject(gren.Format{}, map[string]string{
		"gren.json":    grenPackage(name, version, platform, dependencies),
		"src/Lib.gren": "module Lib exposing (..)\n",
	})
}

func grenPackage(name, version, platform, dependencies string) string {
	return fmt.Sprintf(`{"type": "package", "platform": %q, "name": %q, "summary": "", "license": "MIT", "version": %q,
		"exposed-modules": ["Lib"], "gren-version": "0.6.0 <= v < 0.7.0", "dependencies": {%s}}`, platform, name, version, dependencies)
}

func (i *testIndex) edit(kind index.Kind, format, name, version, reason string) {
	owner, _, _ := strings.Cut(name, "/")
	i.commit(index.Op{Kind: kind, Format: format, Name: name, Version: version, Reason: reason, By: "admin", Owner: owner})
}

func (i *testIndex) record(name string) *index.Record {
	return i.records[index.IDOf(generic.Format{}, name)]
}

func needs(lines ...string) string { return "[dependencies]\n" + strings.Join(lines, "\n") + "\n" }

func newProject(t testing.TB, manifest, content string) Project {
	project := Project{Dir: t.TempDir()}
	write(t, project, manifest, content)
	return project
}

func write(t testing.TB, project Project, name, content string) {
	path := filepath.Join(project.Dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}

// read returns "" for an absent file.
func read(project Project, name string) string {
	data, _ := os.ReadFile(filepath.Join(project.Dir, name))
	return string(data)
}

// versions spells a resolution as "acme/a 1.0.0, acme/b 2.0.0", or its error.
func versions(resolution *Resolution, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	var list []string
	for _, pkg := range resolution.Packages {
		list = append(list, pkg.Name+" "+pkg.Version)
	}
	return strings.Join(list, ", ")
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}

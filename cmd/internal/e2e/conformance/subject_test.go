package conformance

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/site"
)

// subject is the package that one case tries, with two releases in the origin's main index.
type subject struct {
	origin, second *e2e.Service
	mirrorURL      string // of the origin's mirror

	format       format.Format
	samples      samples
	word         string
	id           string // FORMAT:NAME
	older, newer sample.Package
}

// host is an index, wherever it is served. Its shell has the trust root.
type host struct {
	shell           e2e.Shell
	registry, index string
}

func (h host) url() string { return h.registry + "/" + h.index }

func (h host) get(t *testing.T, path string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, http.MethodGet, h.url()+"/"+path, "", "")
}

// granary runs the client with nothing cached.
func (h host) granary(t *testing.T, args ...string) e2e.Output {
	t.Helper()
	fresh := h.shell.With("GRANARY_HOME="+t.TempDir(), "GRANARY_TOKEN=")
	return fresh.Try(t, "granary", append(args, "--registry", h.registry, "--index", h.index)...)
}

func (s *subject) main() host { return host{s.origin.Shell, s.origin.URL, index.Main} }

func (s *subject) hasClients() bool {
	_, ok := s.format.(format.Protocol)
	return ok
}

func (s *subject) publish(t *testing.T, p sample.Package) {
	t.Helper()
	s.origin.Granary(t, "publish", p.Save(t), "--identity", "acme")
}

func (s *subject) createIndex(t *testing.T, on *e2e.Service, flags ...string) host {
	t.Helper()
	name := s.word + "-" + s.format.Name()
	on.Granary(t, append([]string{"index", "create", name}, flags...)...)
	return host{on.Shell, on.URL, name}
}

// record returns the origin's, verified.
func (s *subject) record(t *testing.T) *index.Record {
	t.Helper()
	trust, err := os.ReadFile(s.origin.Trust)
	e2e.Must(t, err)
	reader, err := client.Open(client.Options{Registry: s.origin.URL, Index: index.Main, Trust: trust, Home: t.TempDir()})
	e2e.Must(t, err)
	record, err := reader.Record(t.Context(), s.format.Name(), s.newer.Name)
	e2e.Must(t, err)
	return record
}

// archivePaths returns where a release's archive is in a tree: for the format's clients, and last for granary's.
func (s *subject) archivePaths(t *testing.T, p sample.Package) []string {
	t.Helper()
	record, digest := s.record(t), index.Sum(p.Data)
	var paths []string
	for _, file := range site.Artifacts(s.format, record, record.Release(s.format, p.Version)) {
		if file.Blob == digest && file.Path != index.BlobPath(digest) {
			paths = append(paths, file.Path)
		}
	}
	if s.hasClients() && len(paths) == 0 {
		t.Fatalf("the archive of %s has no path for its clients", p.Version)
	}
	return append(paths, index.BlobPath(digest))
}

func (s *subject) documentPaths(t *testing.T) []string {
	t.Helper()
	documents, err := site.Documents(s.format, s.record(t), format.Site{URL: s.main().url()})
	e2e.Must(t, err)
	var paths []string
	for _, file := range documents {
		paths = append(paths, file.Path)
	}
	return paths
}

// documents returns all that a host tells the format's clients of the package.
func (s *subject) documents(t *testing.T, h host) string {
	t.Helper()
	all := ""
	for _, path := range s.documentPaths(t) {
		reply := h.get(t, path)
		if reply.Status != http.StatusOK {
			t.Fatalf("%s/%s gives %s", h.url(), path, reply)
		}
		all += reply.Body
	}
	return all
}

func (s *subject) wantListed(t *testing.T, h host, packages ...sample.Package) {
	t.Helper()
	if !s.hasClients() {
		return // granary's client reads records, as wantServed does
	}
	documents := s.documents(t, h)
	for _, p := range packages {
		wantTexts(t, documents, p.Version)
	}
}

func (s *subject) wantLatest(t *testing.T, h host, p sample.Package) {
	t.Helper()
	if output := h.granary(t, "latest", s.id); strings.TrimSpace(output.Stdout) != p.Version {
		t.Errorf("want %s as the latest in %s, got %s", p.Version, h.url(), output)
	}
}

// wantServed fails unless the format's clients, and then granary's, get the bytes that were published.
func (s *subject) wantServed(t *testing.T, h host, p sample.Package) {
	t.Helper()
	paths := s.archivePaths(t, p)
	for _, path := range paths[:len(paths)-1] {
		if reply := h.get(t, path); reply.Status != http.StatusOK || reply.Body != string(p.Data) {
			t.Errorf("%s/%s is not the archive: %.200q", h.url(), path, reply)
		}
	}
	out := t.TempDir()
	output := h.granary(t, "download", s.id, p.Version, "--out", out)
	if output.Err != nil || len(sample.Copies(t, out, p.Data)) != 1 {
		t.Errorf("granary download from %s did not get the archive: %s", h.url(), output)
	}
}

func (s *subject) wantRefused(t *testing.T, h host, p sample.Package, paths []string) {
	t.Helper()
	for _, path := range paths {
		if reply := h.get(t, path); reply.Status/100 != 4 {
			t.Errorf("%s/%s gives %d", h.url(), path, reply.Status)
		}
	}
	if output := h.granary(t, "download", s.id, p.Version, "--out", t.TempDir()); output.Err == nil {
		t.Errorf("granary download got %s from %s", p.Version, h.url())
	}
}

func wantTexts(t *testing.T, in string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(in, text) {
			t.Errorf("want %q in %.3000s", text, in)
		}
	}
}

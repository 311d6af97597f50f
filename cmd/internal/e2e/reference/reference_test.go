package reference

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sigstore/sigstore/pkg/cryptoutils"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/signer"
)

// The script's exit statuses.
const found, absent, untrusted = 0, 1, 2

const present, missing = "acme/seed-7", "acme/absent"

var script = filepath.Join(e2e.Root(), "docs", "lookup.py")

// must is for steps of the set-up that only a broken machine fails.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// host is a registry's static tree behind nginx, and the trust root that the script is given.
type host struct {
	python, url, dir, trust string
}

func generate(t *testing.T, python string, service *e2e.Service) host {
	dir := filepath.Join(e2e.Dir(t), "tree")
	h := host{python: python, url: e2e.Nginx(t, dir), dir: dir, trust: service.Trust}
	service.Generate(t, h.url, dir)
	return h
}

func (h host) read(path string) []byte {
	return must(os.ReadFile(filepath.Join(h.dir, index.Main, path)))
}

// replace changes a file until the test ends. nil removes it.
func (h host) replace(t *testing.T, path string, data []byte) {
	file, original := filepath.Join(h.dir, index.Main, path), h.read(path)
	t.Cleanup(func() { e2e.Must(t, os.WriteFile(file, original, 0o644)) })
	e2e.Must(t, os.Remove(file)) // it may be a hard link
	if data != nil {
		e2e.Must(t, os.WriteFile(file, data, 0o644))
	}
}

// expect looks a name up, and wants an exit status and some text.
func (h host) expect(t *testing.T, name string, status int, want string) {
	t.Helper()
	output, got := e2e.Shell{}.Try(t, h.python, script, h.url, index.Main, h.trust, "generic", name), 0
	if exit := new(exec.ExitError); errors.As(output.Err, &exit) {
		got = exit.ExitCode()
	}
	if got != status || !strings.Contains(output.String(), want) || (output.Stdout != "") != (status == found) {
		t.Fatalf("%s: want status %d with %q, got %d\n%s", name, status, want, got, output)
	}
}

func (h host) record() []byte { return h.read(index.RecordPath("generic", present)) }

func p256Key(t *testing.T) *signer.Key {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	return must(signer.ParseKey(t.Context(), must(cryptoutils.MarshalPrivateKeyToPEM(private))))
}

func TestScriptIsUnder100Lines(t *testing.T) {
	if lines := bytes.Count(must(os.ReadFile(script)), []byte("\n")); lines >= 100 {
		t.Fatalf("%s has %d lines", script, lines)
	}
}

func TestLookup(t *testing.T) {
	python := filepath.Join(filepath.Dir(e2e.Need(t, "twine")), "python") // its environment has cryptography
	service := e2e.Init(t, e2e.Options{Alone: true})
	service.Seed(t, e2e.Bulk{Format: "generic", Packages: 200})
	keys := must(signer.Open(t.Context(), disk.Vault(filepath.Join(service.Data, "keys"))))
	h := generate(t, python, service)

	t.Run("found", func(t *testing.T) { h.expect(t, strings.ToUpper(present), found, string(h.record())) })
	t.Run("absent", func(t *testing.T) { h.expect(t, missing, absent, "has no generic package "+missing) })
	t.Run("another registry's root", func(t *testing.T) {
		other := h
		other.trust = e2e.Init(t, e2e.Options{}).Trust
		other.expect(t, present, untrusted, "the head lacks trusted signatures")
	})
	t.Run("objects", func(t *testing.T) { testObjects(t, h) })
	t.Run("heads", func(t *testing.T) { testHeads(t, h, keys.Head()) })
	t.Run("rotation", func(t *testing.T) { testRotation(t, h, service, keys) })
}

func testObjects(t *testing.T, h host) {
	top := index.ObjectPath(must(index.ParseHead(h.read(index.HeadPath))).Trie)
	branch := e2e.JSON[struct{ Children map[string]index.Digest }](t, string(h.read(top)))
	leaf := index.ObjectPath(branch.Children[string(index.Sum([]byte("generic:" + present))[:1])])
	record := index.ObjectPath(index.Sum(h.record()))
	for name, c := range map[string]struct {
		path string
		data []byte
		want string
	}{
		"changed record":   {record, bytes.Replace(h.record(), []byte(`"live"`), []byte(`"yanked"`), 1), "does not match its digest"},
		"changed top node": {top, []byte("{}"), "does not match its digest"},
		"changed leaf":     {leaf, []byte("{}"), "does not match its digest"},
		"withheld leaf":    {leaf, nil, "404"},
	} {
		t.Run(name, func(t *testing.T) {
			h.replace(t, c.path, c.data)
			h.expect(t, present, untrusted, c.want)
		})
	}
}

func testHeads(t *testing.T, h host, key *signer.Key) {
	envelope := must(signer.ParseEnvelope(h.read(index.HeadPath)))
	signed := func(change func(*index.Head)) []byte {
		head := must(index.ParseHead(envelope.Marshal()))
		change(head)
		return must(head.Sign(key)).Bytes()
	}
	changed := must(signer.ParseEnvelope(signed(func(head *index.Head) { head.Serial++ })))
	changed.Signatures = envelope.Signatures
	for name, c := range map[string]struct {
		head []byte
		want string
	}{
		"changed":       {changed.Marshal(), "the head lacks trusted signatures"},
		"another type":  {must(signer.Sign("text/plain", envelope.Payload, key)).Marshal(), "not a head"},
		"another index": {signed(func(head *index.Head) { head.Index = "other" }), "another index"},
		"newer format":  {signed(func(head *index.Head) { head.Format++ }), "unknown format"},
		"expired":       {signed(func(head *index.Head) { head.Expires = time.Now().UTC().Add(-time.Hour) }), "head expired"},
		"partial":       {signed(func(head *index.Head) { head.Partial = true }), "absence proves nothing"},
	} {
		t.Run(name, func(t *testing.T) {
			h.replace(t, index.HeadPath, c.head)
			h.expect(t, missing, untrusted, c.want)
		})
	}
}

// testRotation replaces every key, twice, ending with a P-256 head key and two root keys.
func testRotation(t *testing.T, before host, service *e2e.Service, keys *signer.Keyring) {
	second, third := p256Key(t), []*signer.Key{p256Key(t), must(signer.GenerateKey())}
	keys = must(keys.Rotate(t.Context(), signer.Rotation{RootKeys: []*signer.Key{second}}, time.Now()))
	must(keys.Rotate(t.Context(), signer.Rotation{Head: p256Key(t), RootKeys: third, Threshold: 2}, time.Now()))
	service.Serve(t)
	e2e.Eventually(t, "a head under root 3", func() error {
		head, err := index.ParseHead([]byte(e2e.HTTP(t, "GET", service.URL+"/main/"+index.HeadPath, "", "").Body))
		if err == nil && head.Root != 3 {
			return errors.New("it names an older root")
		}
		return err
	})
	h := generate(t, before.python, service)
	h.expect(t, present, found, string(h.record()))

	root := must(signer.ParseEnvelope(h.read(index.RootPath(3))))
	signedBy := func(keys ...*signer.Key) []byte {
		return must(signer.Sign(root.PayloadType, root.Payload, keys...)).Marshal()
	}
	for name, c := range map[string]struct {
		root []byte
		want string
	}{
		"without the old key":      {signedBy(third...), "root 3 lacks trusted signatures"},
		"one new key, twice":       {signedBy(second, third[0], third[0]), "root 3 lacks trusted signatures"},
		"root 2 in root 3's place": {h.read(index.RootPath(2)), "does not continue the chain"},
	} {
		t.Run(name, func(t *testing.T) {
			h.replace(t, index.RootPath(3), c.root)
			h.expect(t, present, untrusted, c.want)
		})
	}
	before.trust = filepath.Join(h.dir, index.Main, index.RootPath(3))
	before.expect(t, present, untrusted, "the head lacks trusted signatures") // its key is retired
}

package python

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
)

type registry struct {
	*e2e.Service
	url string
}

func start(t *testing.T) registry { return startWith(t, e2e.Options{}) }

func startWith(t *testing.T, options e2e.Options) registry {
	s := e2e.Start(t, options)
	return registry{s, s.URL + "/main/pypi/"}
}

// publisher is set up for twine and uv to upload.
func (r registry) publisher(t *testing.T) e2e.Shell {
	return e2e.PythonShell(t, r.url+"simple/").With(
		"TWINE_REPOSITORY_URL="+r.url+"legacy/", "TWINE_USERNAME=__token__", "TWINE_PASSWORD="+r.Token,
		"UV_PUBLISH_URL="+r.url+"legacy/", "UV_PUBLISH_TOKEN="+r.Token)
}

func (r registry) upload(t *testing.T, p sample.Package, status int, text string, fields ...string) {
	t.Helper()
	contentType, body := p.Form(fields...)
	want(t, e2e.HTTP(t, http.MethodPost, r.url+"legacy/", r.Token, string(body), "Content-Type", contentType), status, text)
}

func get(t *testing.T, url string) e2e.Reply {
	t.Helper()
	return e2e.HTTP(t, http.MethodGet, url, "", "", "Accept-Encoding", "gzip")
}

func want(t *testing.T, reply e2e.Reply, status int, texts ...string) {
	t.Helper()
	for _, text := range append(texts, "") {
		if reply.Status != status || !strings.Contains(reply.Body, text) {
			t.Fatalf("want %d with %q, got %d %s", status, text, reply.Status, reply.Body)
		}
	}
}

// install installs into a new folder, runs code there, and returns what both printed.
func install(t *testing.T, simple, client, code string, requirements ...string) (installer, program string) {
	t.Helper()
	shell, target := e2e.PythonShell(t, simple), t.TempDir()
	args := append([]string{"install", "--target", target}, requirements...)
	if client == "uv" {
		args = append([]string{"pip"}, args...)
	}
	output := shell.Try(t, client, args...)
	if output.Err != nil {
		t.Fatalf("%s: %v\n%s", client, output.Err, output)
	}
	return output.String(), shell.In(target).Run(t, "python3", "-c", code)
}

// twine and uv publish a chain that ends in a source distribution. Then pip and uv install
// and run it: from the service, and from generated trees on nginx with the service stopped.
func TestPublishInstallAndRun(t *testing.T) {
	t.Parallel()
	r := start(t)
	tool := sample.Wheel("Acme.Tool", "1.0+local.1", sample.Files{"tool.py": "import middle\nprint('tool', middle.text)"},
		"Requires-Dist: middle_part>=2")
	middle := sample.Wheel("middle-part", "2.0", sample.Files{"middle.py": "import leaf\ntext = 'middle ' + leaf.text"},
		"Requires-Dist: leaf; python_version >= '3'")
	leaf := sample.Sdist(sample.Wheel("leaf", "3.0", sample.Files{"leaf.py": "text = 'leaf'"}))
	r.publisher(t).Run(t, "twine", "upload", tool.Save(t), leaf.Save(t))
	r.publisher(t).Run(t, "uv", "publish", "--check-url", r.url+"simple/", middle.Save(t), tool.Save(t))

	installAll := func(t *testing.T, simple string) {
		for _, client := range []string{"pip", "uv"} {
			t.Run(client, func(t *testing.T) {
				t.Parallel()
				if _, got := install(t, simple, client, "import tool", "acme_tool"); got != "tool middle leaf" {
					t.Errorf("the program printed %q", got)
				}
			})
		}
	}
	t.Run("service", func(t *testing.T) { installAll(t, r.url+"simple/") })
	e2e.Must(t, r.Stop())
	root := e2e.Dir(t)
	host := e2e.Nginx(t, root)
	for name, prefix := range map[string]string{"nginx": "", "sub-path": "/some/where"} {
		r.Generate(t, host+prefix, root+prefix)
		t.Run(name, func(t *testing.T) { installAll(t, host+prefix+"/main/pypi/simple/") })
		want(t, get(t, host+prefix+"/main/pypi/simple/"), http.StatusOK, `href="acme-tool/"`, `href="leaf/"`)
		want(t, get(t, host+prefix+"/main/pypi/simple/absent/"), http.StatusNotFound)
	}
}

func TestClientsShowRefusals(t *testing.T) {
	t.Parallel()
	r := start(t)
	r.upload(t, sample.Wheel("demo", "1.0", nil), http.StatusOK, "")
	other := sample.Wheel("demo", "1.0", sample.Files{"more.py": ""}).Save(t)
	const message = "File already exists: demo demo-1.0-py3-none-any.whl already exists with different content"
	r.publisher(t).Fails(t, message, "twine", "upload", other)
	r.Await(t, func() error {
		if !strings.Contains(r.Log(), "status=409") {
			return errors.New("the refusal is not in the log")
		}
		return nil
	})
	r.publisher(t).Fails(t, message, "uv", "publish", other)
	r.publisher(t).With("UV_PUBLISH_TOKEN=granary_wrong").Fails(t, "the token is unknown", "uv", "publish", other)
}

func TestYankAndRevoke(t *testing.T) {
	t.Parallel()
	r := start(t)
	wheel := func(version string) sample.Package {
		return sample.Wheel("demo", version, sample.Files{"demo.py": "print('" + version + "')"})
	}
	bad := wheel("1.1")
	r.Granary(t, "publish", wheel("1.0").Save(t), bad.Save(t), sample.Sdist(bad).Save(t))
	r.Granary(t, "yank", "pypi:Demo", "1.1.0", "--reason", `breaks <3.13> "badly"`, "--yes")
	for _, client := range []string{"pip", "uv"} {
		if _, got := install(t, r.url+"simple/", client, "import demo", "demo"); got != "1.0" {
			t.Errorf("%s chose %s", client, got)
		}
		said, got := install(t, r.url+"simple/", client, "import demo", "demo==1.1")
		if got != "1.1" || !strings.Contains(said, `breaks <3.13> "badly"`) {
			t.Errorf("%s installed %s for a pin, and said %s", client, got, said)
		}
	}

	file := r.url + "files/demo/" + bad.FileName
	contents := [][]byte{bad.Data, sample.Sdist(bad).Data, []byte(get(t, file+".metadata").Body)}
	r.Granary(t, "revoke", "pypi:demo", "1.1", "--yes")
	for _, url := range []string{file, file + ".metadata", r.URL + "/main/" + index.BlobPath(index.Sum(bad.Data))} {
		want(t, get(t, url), http.StatusNotFound)
	}
	for _, content := range contents {
		if left := sample.Copies(t, r.Data, content); len(left) > 0 {
			t.Errorf("a revoked file is still at %v", left)
		}
	}
	page := e2e.HTTP(t, http.MethodGet, r.url+"simple/demo/", "", "").Body
	if strings.Contains(page, "demo-1.1") || !strings.Contains(page, "demo-1.0") {
		t.Errorf("the page is\n%s", page)
	}
	r.upload(t, bad, http.StatusConflict, "revoked")
}

func TestUploadsAndPages(t *testing.T) {
	t.Parallel()
	r := startWith(t, e2e.Options{Alone: true})
	wheel := sample.Wheel("zope.interface", "5.0", nil, "Requires-Python: >=3.9,<3.13")
	later := sample.Sdist(sample.Wheel("Zope_Interface", "5.0.0", nil), "Requires-Python: >=3.9,<3.14")
	r.upload(t, wheel, http.StatusOK, "/simple/zope-interface/", "name", "claimed", "version", "9", "requires_python", ">=2")
	r.upload(t, later, http.StatusOK, "")

	head := func() string { return e2e.HTTP(t, http.MethodGet, r.URL+"/main/v1/head.json", "", "").Body }
	before := head()
	r.upload(t, wheel, http.StatusOK, "")
	r.upload(t, sample.Wheel("zope.interface", "5.0", nil), http.StatusConflict, "File already exists")
	r.upload(t, sample.Wheel("zope.interface", "6.0", nil), http.StatusBadRequest, "sha256_digest", "sha256_digest", "00")
	want(t, e2e.HTTP(t, http.MethodPost, r.url+"legacy/", "", "x"), http.StatusUnauthorized)
	want(t, e2e.HTTP(t, http.MethodPost, r.url+"simple/", r.Token, "x"), http.StatusBadRequest, r.url+"legacy/")
	if head() != before {
		t.Error("a repeated or refused upload made a commit")
	}

	for _, host := range []string{r.URL, e2e.Nginx(t, filepath.Join(r.Data, "site"))} {
		top := host + "/main/pypi/"
		metadata := e2e.HTTP(t, http.MethodGet, top+"files/zope-interface/"+wheel.FileName+".metadata", "", "")
		want(t, metadata, http.StatusOK, "Name: zope.interface")
		want(t, e2e.HTTP(t, http.MethodGet, top+"simple/zope-interface/", "", ""), http.StatusOK,
			fmt.Sprintf(`.whl#sha256=%s" data-requires-python="&gt;=3.9,&lt;3.13" data-core-metadata="sha256=%s"`,
				index.Sum(wheel.Data), index.Sum([]byte(metadata.Body))),
			fmt.Sprintf(`.tar.gz#sha256=%s" data-requires-python="&gt;=3.9,&lt;3.14" data-size=`, index.Sum(later.Data)))
		sdist := get(t, top+"files/zope-interface/"+later.FileName)
		if sdist.Body != string(later.Data) || sdist.Header.Get("Content-Encoding") != "" {
			t.Errorf("%s does not send the archive byte for byte: %v", host, sdist.Header)
		}
		want(t, get(t, top+"simple/absent/"), http.StatusNotFound)
	}
	moved := get(t, r.url+"simple/Zope.Interface/")
	if moved.Status != http.StatusMovedPermanently || moved.Header.Get("Location") != "../zope-interface/" {
		t.Errorf("another spelling: %v, %v", moved, moved.Header)
	}
	e2e.Eventually(t, "the list of projects", func() error {
		if reply := e2e.HTTP(t, http.MethodGet, r.url+"simple/", "", ""); !strings.Contains(reply.Body, `href="zope-interface/"`) {
			return errors.New(reply.String())
		}
		return nil
	})
}

func TestAPrivateClassifierKeepsAPackagePrivate(t *testing.T) {
	t.Parallel()
	r := start(t)
	const simple = "/main.acme.private/pypi/simple/"
	secret := sample.Wheel("secret", "1.0", sample.Files{"secret.py": "print('kept')"}, "Classifier: Private :: Do Not Upload")
	r.upload(t, secret, http.StatusOK, r.URL+simple)
	want(t, get(t, r.url+"simple/secret/"), http.StatusNotFound)
	want(t, get(t, r.URL+simple+"secret/"), http.StatusUnauthorized)
	if _, got := install(t, "http://__token__:"+r.Token+"@"+r.Address+simple, "uv", "import secret", "secret"); got != "kept" {
		t.Errorf("the program printed %q", got)
	}
}

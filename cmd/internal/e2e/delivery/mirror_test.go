package delivery

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/publisher/api"
)

type runningMirror struct {
	*e2e.Process
	url, data string
	start     func()
}

func startMirror(t *testing.T, s *e2e.Service, source, token string, flags ...string) *runningMirror {
	t.Helper()
	address := e2e.FreeAddress(t)
	m := &runningMirror{url: "http://" + address, data: filepath.Join(e2e.Dir(t), "mirror")}
	args := append([]string{"mirror", source, "--data", m.data, "--trust", s.Trust, "--listen", address, "--interval", "200ms"}, flags...)
	m.start = func() {
		m.Process = e2e.Background(t, e2e.Shell{}.With("GRANARY_TOKEN="+token).Command(t, "granary", args...), address)
	}
	m.start()
	return m
}

func TestEveryClientInstallsFromAMirrorWithThePrimaryStopped(t *testing.T) {
	t.Parallel()
	s, upstream := e2e.Start(t, e2e.Options{Alone: true}), e2e.Start(t, e2e.Options{Alone: true})
	publish(t, s, generic("0.9.0"))
	publish(t, upstream, sample.Npm("cached", "1.0.0", nil), sample.Npm("denied", "1.0.0", nil))
	s.Granary(t, "index", "create", "cache", "--upstream", "npm="+upstream.URL+"/main/npm/")
	for _, name := range []string{"cached", "denied"} {
		awaitStatus(t, s.URL+"/cache/npm/"+name+"/-/"+name+"-1.0.0.tgz", "", http.StatusOK)
	}
	s.Granary(t, "index", "edit", "cache", "--deny", "npm:denied")
	m := startMirror(t, s, s.URL, "")
	chained := []string{"mirror", m.url, "--data", t.TempDir(), "--trust", s.Trust, "--base-url", "https://far.example.com", "--once"}
	awaitHead(t, s, headAt(m.url))
	e2e.Shell{}.Run(t, "granary", chained...)
	m.Kill()
	publishEveryFormat(t, s)
	private := publishPrivate(t, s, "1.0.0")
	m.start()
	awaitHead(t, s, headAt(m.url))
	s.Granary(t, "revoke", "acme/json", "0.9.0", "--reason", "leaked", "--yes")
	awaitHead(t, s, headAt(m.url))
	s.Granary(t, "compare", s.URL, m.url)
	e2e.Must(t, s.Stop())

	installAll(t, s, m.url)
	s.Granary(t, "doctor", m.url, "--strict")
	s.Granary(t, "verify", "--repo", m.url+"/main.git")
	awaitStatus(t, m.url+"/"+private+"/v1/head.json", s.Token, http.StatusNotFound)
	awaitStatus(t, m.url+"/healthz", "", http.StatusOK)
	e2e.Shell{}.Run(t, "granary", chained...)
	e2e.Must(t, m.Stop())
	wantTree(t, s, m.url, filepath.Join(m.data, "site"))
	if !maps.Equal(e2e.Digests(t, filepath.Join(chained[3], "site")), e2e.Digests(t, generated(t, s, "https://far.example.com"))) {
		t.Error("after --once, site/ is not byte for byte what generate gives")
	}
	if left := append(sample.Copies(t, m.data, generic("0.9.0").Data), sample.Copies(t, chained[3], generic("0.9.0").Data)...); len(left) > 0 {
		t.Errorf("revoked content is left at %v", left)
	}
	if len(sample.Copies(t, m.data, sample.Npm("cached", "1.0.0", nil).Data)) == 0 ||
		len(sample.Copies(t, m.data, sample.Npm("denied", "1.0.0", nil).Data)) > 0 {
		t.Error("the mirror lacks a file of the cache, or holds a denied one")
	}
}

func TestPrivateMirrorsCheckReadersWithThePrimary(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{})
	private := publishPrivate(t, s, "1.0.0")
	outsider := s.User(t, "eve")
	near := startMirror(t, s, s.URL, s.AccessToken(t, "--scope", "read"), "--name", "near")
	far := startMirror(t, s, near.url, s.AccessToken(t, "--scope", "read"), "--name", "far")
	record := "/" + private + "/v1/packages/generic/acme/secret.json"
	awaitStatus(t, far.url+record, s.Token, http.StatusOK)

	fresh := s.AccessToken(t, "--scope", "read")
	for _, m := range []*runningMirror{near, far} {
		for token, want := range map[string]int{fresh: 200, "": 401, "wrong": 401, outsider: 404} {
			for _, path := range []string{record, "/" + private + ".git/info/refs?service=git-upload-pack"} {
				got := e2e.HTTP(t, http.MethodGet, m.url+path, token, "")
				if got.Status != want || !strings.Contains(got.Header.Get("Cache-Control"), "private") {
					t.Errorf("%s: want %d, got %s with %v", path, want, got, got.Header)
				}
				absent := e2e.HTTP(t, http.MethodGet, m.url+strings.Replace(path, "acme.", "nobody.", 1), token, "")
				if want != 200 && absent.String() != got.String() {
					t.Errorf("a private index gives %s, and a missing one %s", got, absent)
				}
			}
		}
		_, err := os.Stat(filepath.Join(m.data, "site", private))
		if err == nil || strings.Contains(e2e.HTTP(t, "GET", m.url+"/healthz", "", "").Body, "private") {
			t.Error("the private index shows in public")
		}
	}

	waited := s.Try(t, "granary", "publish", "--private", "--wait-mirrors", sample.Generic("acme/secret", "1.1.0", "").Save(t))
	if waited.Err != nil || !strings.Contains(waited.String(), "caught up: far, near") ||
		!strings.Contains(e2e.HTTP(t, "GET", far.url+record, fresh, "").Body, "1.1.0") {
		t.Errorf("publish --wait-mirrors: %v\n%s", waited.Err, waited)
	}
	e2e.Must(t, far.Stop())
	publishPrivate(t, s, "1.2.0")
	e2e.Eventually(t, "listing the mirrors", func() error {
		list := e2e.JSON[api.Mirrors](t, s.Granary(t, "mirror", "list", "--json")).Mirrors
		if len(list) != 2 || list[0].State == api.MirrorInSync || list[1].State != api.MirrorInSync || len(list[1].Indexes) != 2 {
			return fmt.Errorf("got %+v", list)
		}
		return nil
	})
	if shown := s.As(outsider).Run(t, "granary", "mirror", "list"); strings.Contains(shown, private) || !strings.Contains(shown, "near") {
		t.Errorf("an outsider sees\n%s", shown)
	}
	awaitStatus(t, s.URL+"/api/v1/mirrors", "", http.StatusUnauthorized)
	if metrics := e2e.HTTP(t, "GET", s.URL+"/metrics", s.Token, "").Body; !strings.Contains(metrics, `granary_mirrors{state="in sync"} 1`) {
		t.Error("the metrics lack the mirrors")
	}

	unseen := s.AccessToken(t, "--scope", "read")
	e2e.Must(t, s.Stop())
	awaitStatus(t, near.url+record, unseen, http.StatusServiceUnavailable)
	awaitStatus(t, near.url+"/main/v1/head.json", "", http.StatusOK)
}

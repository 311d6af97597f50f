package e2e

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"testing"
)

// Peer is another make of registry, on loopback and with no upstream. Anyone may read it.
type Peer struct {
	*Process
	// URL is where installers read, and UploadURL where publishers write. Both end in a slash.
	URL, UploadURL string
	User, Password string
	Authorization  string // the header that writes need
}

const peerUser, peerPassword = "tester", "a-test-password"

// peerSetup makes a request that must succeed, and returns the answer.
func peerSetup(t testing.TB, method, url, body string, headers ...string) string {
	t.Helper()
	reply := HTTP(t, method, url, "", body, append(headers, "Accept", "application/json")...)
	if reply.Status != http.StatusOK && reply.Status != http.StatusCreated {
		t.Fatalf("%s %s: %v", method, url, reply)
	}
	return reply.Body
}

// Verdaccio starts an npm registry. Its Password is a token.
func Verdaccio(t testing.TB) *Peer {
	t.Helper()
	// With JWT it does not hash a password on each request, which is its fastest setting.
	dir := Files(t, map[string]string{"config.yaml": `storage: ./storage
auth: {htpasswd: {file: ./htpasswd}}
security: {api: {jwt: {sign: {expiresIn: 1d}}}}
uplinks: {}
packages:
  '**': {access: $all, publish: $authenticated, unpublish: $authenticated}
web: {enable: false}
middlewares: {audit: {enabled: false}}
log: {type: stdout, format: json, level: error}
`})
	address := FreeAddress(t)
	shell := Shell{Dir: dir}.With("HOME="+dir, "NODE_ENV=production")
	p := &Peer{URL: "http://" + address + "/", UploadURL: "http://" + address + "/", User: peerUser}
	p.Process = Background(t, shell.Command(t, "verdaccio", "--config", filepath.Join(dir, "config.yaml"), "--listen", address), address)
	account := fmt.Sprintf(`{"name":%q,"password":%q}`, peerUser, peerPassword)
	p.Password = JSON[struct{ Token string }](t, peerSetup(t, http.MethodPut, p.URL+"-/user/org.couchdb.user:"+peerUser, account)).Token
	p.Authorization = "Bearer " + p.Password
	return p
}

// Devpi starts a Python index. Its Password is that of a login, which is quicker to
// check than the account's own.
func Devpi(t testing.TB) *Peer {
	t.Helper()
	dir := t.TempDir()
	address := FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	shell := Shell{}.With("HOME="+t.TempDir(), "DEVPISERVER_SERVERDIR="+dir)
	shell.Run(t, "devpi-init", "--no-root-pypi", "--root-passwd", peerPassword)
	top := "http://" + address + "/"
	p := &Peer{URL: top + "root/dev/+simple/", UploadURL: top + "root/dev/", User: "root"}
	p.Process = Background(t, shell.Command(t, "devpi-server", "--host", host, "--port", port, "--offline-mode"), address)
	account := fmt.Sprintf(`{"user":%q,"password":%q}`, p.User, peerPassword)
	p.Password = JSON[struct{ Result struct{ Password string } }](t, peerSetup(t, http.MethodPost, top+"+login", account)).Result.Password
	p.Authorization = "Basic " + base64.StdEncoding.EncodeToString([]byte(p.User+":"+p.Password))
	peerSetup(t, http.MethodPut, top+"root/dev", `{"bases":[],"volatile":false}`, "Authorization", p.Authorization)
	return p
}

package delivery

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/api"
)

const signingKey = "twenty-four bytes or more"

var secret = "whsec_" + base64.StdEncoding.EncodeToString([]byte(signingKey))

// receiver notes what take makes of each request, unless that is empty.
type receiver struct {
	url string
	mu  sync.Mutex
	got []string
}

func receive(t *testing.T, take func(w http.ResponseWriter, r *http.Request, body []byte) string) *receiver {
	r := new(receiver)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		r.mu.Lock()
		defer r.mu.Unlock()
		if err != nil {
			return // the sender was killed
		}
		if noted := take(w, request, body); noted != "" {
			r.got = append(r.got, noted)
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) all() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.got)
}

// await waits until exactly these have come, in order. A repeat of the one before does not count.
func (r *receiver) await(t *testing.T, want ...string) {
	t.Helper()
	e2e.Eventually(t, "waiting for events", func() error {
		got := slices.Compact(r.all())
		if len(got) > len(want) || !slices.Equal(got, want[:len(got)]) {
			t.Fatalf("got %q, want %q", got, want)
		} else if len(got) < len(want) {
			return fmt.Errorf("got only %q", got)
		}
		return nil
	})
}

func signedEvent(t *testing.T, r *http.Request, body []byte) hooks.Event {
	mac := hmac.New(sha256.New, []byte(signingKey))
	fmt.Fprintf(mac, "%s.%s.%s", r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp"), body)
	var payload struct{ Data hooks.Event }
	signature := "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	if err := json.Unmarshal(body, &payload); err != nil || r.Header.Get("webhook-signature") != signature {
		t.Errorf("a bad signature or body: %v, %s", r.Header, body)
	}
	return payload.Data
}

func hookNamed(t *testing.T, s *e2e.Service, name string) api.Hook {
	list := e2e.JSON[api.Hooks](t, s.Granary(t, "hook", "list", "--json")).Hooks
	return list[slices.IndexFunc(list, func(hook api.Hook) bool { return hook.Name == name })]
}

func TestAReceiverThatFailsAtRandomGetsEveryEventInOrderAcrossRestarts(t *testing.T) {
	t.Parallel()
	var s *e2e.Service
	seed := rand.Uint64()
	t.Log("seed", seed)
	chance, inARow := rand.New(rand.NewPCG(seed, 0)), 0
	r := receive(t, func(w http.ResponseWriter, request *http.Request, body []byte) string {
		event := signedEvent(t, request, body)
		reply, err := e2e.Send("GET", s.URL+"/main/v1/packages/generic/acme/json.json", "", "")
		if err == nil && !strings.Contains(reply.Body, `"`+event.Version+`"`) {
			t.Errorf("%s was announced before it could be read", event.Version)
		}
		roll := chance.IntN(6)
		if inARow++; roll > 2 || inARow > 2 { // the waits double, and the test should end
			inARow = 0
			return event.Version
		}
		if roll == 0 {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(http.StatusInternalServerError)
		return map[int]string{1: event.Version}[roll] // taken, but the sender cannot know
	})
	policy := fmt.Sprintf("[[hook.webhook]]\nname = 'flaky'\nurl = %q\nsecret = %q\nevents = ['package.publish']\n", r.url, secret)
	s = e2e.Init(t, e2e.Options{Policy: policy})
	s.Serve(t)
	var want []string
	for i := range 16 {
		want = append(want, fmt.Sprintf("1.%d.0", i))
		publish(t, s, generic(want[i]))
		switch i % 8 {
		case 2, 7:
			s.Kill()
			s.Serve(t)
		case 4:
			e2e.Must(t, s.Stop())
			s.Serve(t)
		}
	}
	r.await(t, want...)
}

func TestFiltersPrivacyTemplatesDispatchesAndTheHookCommands(t *testing.T) {
	t.Parallel()
	site := receive(t, func(_ http.ResponseWriter, r *http.Request, _ []byte) string {
		user, password, _ := r.BasicAuth()
		return user + ":" + password + " " + r.RequestURI
	})
	inner := receive(t, func(_ http.ResponseWriter, r *http.Request, body []byte) string {
		return signedEvent(t, r, body).Target
	})
	github := receive(t, func(w http.ResponseWriter, r *http.Request, body []byte) string {
		var dispatch struct {
			Type    string            `json:"event_type"`
			Payload map[string]string `json:"client_payload"`
		}
		if json.Unmarshal(body, &dispatch) != nil || len(dispatch.Payload) > 10 || r.Header.Get("Authorization") != "Bearer gh-token" {
			w.WriteHeader(http.StatusUnprocessableEntity)
			return ""
		}
		w.WriteHeader(http.StatusNoContent)
		return r.URL.Path + " " + dispatch.Type + " " + dispatch.Payload["package"]
	})
	policy := fmt.Sprintf(`
[[hook.webhook]]
name = "site"
url = "%s/new/{+package}?version={version}"
username = "site"
password = "hunter2"
events = ["package.publish"]
[[hook.webhook]]
name = "inner"
url = %q
secret = %q
events = ["package.*"]
private = true
disabled = true
[[hook.webhook]]
name = "down"
url = "http://%s/hunter2"
[[hook.github]]
name = "ci"
repository = "acme/site"
token = "gh-token"
api_url = %q
packages = ["npm:*"]
[[hook.mail]]
name = "mail"
to = ["list@example.com"]
events = ["package.publish"]
packages = ["npm:*"]
[[hook.mail]]
name = "members"
members = true
private = true
`, site.url, inner.url, secret, e2e.FreeAddress(t), github.url)
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: policy})
	ada := s.User(t, "ada", "acme=reader")
	publishPrivate(t, s, "1.0.0")
	publish(t, s, sample.Crate("hal", "1.0.0+1.3"))
	publish(t, s, sample.Npm("@acme/left", "1.0.0", nil))
	token := s.AccessToken(t, "--scope", "read", "--user", "ada")
	announced := []string{"site:hunter2 /new/hal?version=1.0.0%2B1.3", "site:hunter2 /new/%40acme/left?version=1.0.0"}
	site.await(t, announced...)
	s.Granary(t, "hook", "test", "ci")
	e2e.Eventually(t, "dispatches", func() error {
		dispatches := []string{"/repos/acme/site/dispatches hook.test ", "/repos/acme/site/dispatches package.publish @acme/left"}
		if got := slices.Sorted(slices.Values(github.all())); !slices.Equal(got, dispatches) {
			return fmt.Errorf("got %q", got)
		}
		return nil
	})
	e2e.Eventually(t, "mail", func() error {
		sent := map[string]string{}
		for _, mail := range s.Outbox(t) {
			if strings.Contains(mail.Subject+mail.Text, token) {
				t.Fatal("a mail holds a token")
			}
			sent[mail.To] += mail.Subject + "\n"
		}
		if sent["list@example.com"] != "[granary] admin published npm:@acme/left 1.0.0\n" ||
			strings.Count(sent["admin@example.com"], "\n") != 3 ||
			!strings.Contains(sent["ada@example.com"], "acme/secret") || !strings.Contains(sent["ada@example.com"], "made the token") {
			return fmt.Errorf("got %q", sent)
		}
		return nil
	})

	s.Fails(t, "cannot reach", "granary", "hook", "test", "down")
	s.As(ada).Fails(t, "instance admin", "granary", "hook", "list")
	down := hookNamed(t, s, "down")
	if down.Lag == 0 || down.Failures == 0 || !strings.Contains(down.LastError, "cannot reach") ||
		strings.Contains(s.Granary(t, "hook", "list")+s.Log(), "hunter2") {
		t.Errorf("a hook that is down shows as %+v, or a secret does", down)
	}
	if metrics := e2e.HTTP(t, "GET", s.URL+"/metrics", s.Token, "").Body; !strings.Contains(metrics, `granary_hook_lag_events{hook="down"}`) {
		t.Error("the metrics lack the hooks")
	}
	s.Granary(t, "hook", "replay", "site", "--from", "1")
	site.await(t, slices.Concat(announced, announced)...)
	s.Fails(t, "the audit log ends at", "granary", "hook", "replay", "site", "--from", "9999")

	if e2e.Must(t, s.Stop()); len(inner.all()) > 0 {
		t.Error("a disabled hook delivered")
	}
	e2e.Must(t, os.WriteFile(s.PolicyFile, []byte(strings.Replace(policy, "disabled = true", "", 1)), 0o600))
	s.Serve(t)
	inner.await(t, "generic:acme/secret 1.0.0", "cargo:hal 1.0.0+1.3", "npm:@acme/left 1.0.0")
}

func TestTwoInstancesDeliverEachEventOnceAndHandOver(t *testing.T) {
	t.Parallel()
	r := receive(t, func(_ http.ResponseWriter, request *http.Request, body []byte) string {
		return signedEvent(t, request, body).Version
	})
	folder := t.TempDir()
	first := e2e.Start(t, e2e.Options{Alone: true, Policy: e2e.StartCluster(t).Policy() + fmt.Sprintf(
		"\n[[hook.webhook]]\nname = 'site'\nurl = %q\nsecret = %q\nevents = ['package.publish']\n"+
			"[[hook.folder]]\nname = 'www'\npath = %q\nbase_url = %q\n", r.url, secret, folder, cdn)})
	publish(t, first, generic("1.0.0"))
	r.await(t, "1.0.0")
	second := first.Twin(t)
	second.Serve(t)
	publish(t, second, generic("1.1.0"))
	publish(t, first, generic("1.2.0"))
	e2e.Eventually(t, "the cursor", func() error {
		if hook := hookNamed(t, second, "site"); hook.Lag > 0 {
			return fmt.Errorf("%+v", hook)
		}
		return nil
	})
	e2e.Must(t, first.Stop())
	publish(t, second, generic("1.3.0"))
	want := []string{"1.0.0", "1.1.0", "1.2.0", "1.3.0"}
	if r.await(t, want...); !slices.Equal(r.all(), want) {
		t.Errorf("got %v", r.all())
	}
	awaitHead(t, second, headIn(folder))
}

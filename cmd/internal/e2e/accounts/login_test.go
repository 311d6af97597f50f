package accounts

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/publisher/api"
)

func TestLoginThroughSMTP(t *testing.T) {
	t.Parallel()
	mails, settings := mailServer(t, nil, nil, sasl.Plain)
	s := e2e.Start(t, e2e.Options{Alone: true, Policy: settings + "tls = 'none'"})
	home := t.TempDir()
	ada := s.As("").With("GRANARY_HOME=" + home)

	login, code := startLogin(t, ada, "--email", "Ada@Example.com")
	sent := e2e.ReadMail(t, <-mails)
	link := e2e.LinkIn(sent.Text)
	if sent.To != "ada@example.com" || !strings.HasPrefix(link, s.URL+"/") || strings.Contains(sent.Text, code) {
		t.Fatalf("to %s:\n%s", sent.To, sent.Text)
	}
	// A mail scanner comes first, and even posts the form.
	e2e.HTTP(t, http.MethodHead, link, "", "")
	open(t, link).submit(t).says(t, "not the code")
	form := open(t, link)
	contains(t, form.Header.Get("Content-Security-Policy"), "default-src 'none'")
	form.submit(t, "code", code, "name", "admin").says(t, "is taken").
		submit(t, "name", "<b>ada").says(t, "lower-case").
		submit(t, "code", strings.ToLower(strings.ReplaceAll(code, "-", " ")), "name", "ada").says(t, "You are logged in")
	awaitLogin(t, login, "ada")
	open(t, link).says(t, "404")

	self := e2e.JSON[api.Self](t, ada.Run(t, "granary", "whoami", "--json"))
	if self.User != "ada" || self.Email != "ada@example.com" || self.Admin {
		t.Errorf("whoami: %+v", self)
	}
	stored, _ := filepath.Glob(filepath.Join(home, "logins", "*"))
	info, err := os.Stat(stored[0])
	if e2e.Must(t, err); info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the login is stored with the mode %s", info.Mode())
	}
	kept, err := os.ReadFile(stored[0])
	e2e.Must(t, err)
	ada.Run(t, "granary", "identity", "create", "lovelace")
	ada.Fails(t, "reserved", "granary", "identity", "create", "gren-lang")
	ada.Run(t, "granary", "publish", e2e.Project(t, "lovelace/engine", "1.0.0", ""))
	ada.Run(t, "granary", "logout")
	ada.Fails(t, "granary login", "granary", "whoami")
	s.As(tokenPattern.FindString(string(kept))).Fails(t, "revoked", "granary", "whoami")

	// By default no mail, and no password, travels without TLS.
	e2e.Must(t, errors.Join(s.Stop(), os.WriteFile(s.PolicyFile, []byte(settings), 0o600)))
	s.Serve(t)
	refused(t, s, "", "POST", "/login", `{"email":"ada@example.com"}`, 503, "cannot send mail")
}

func startByMail(t *testing.T, s *e2e.Service, address string) (login api.Login, poll string) {
	t.Helper()
	login = e2e.JSON[api.Login](t, s.API(t, "", "POST", "/login", fmt.Sprintf(`{"email":%q}`, address)))
	return login, fmt.Sprintf(`{"secret":%q}`, login.Secret)
}

func TestRegistrationByDomain(t *testing.T) {
	t.Parallel()
	const policy = "[accounts]\nregistration = 'domains'\ndomains = ['Staff.example.com']\ncreate_identities = 'admins'"
	s := e2e.Start(t, e2e.Options{Policy: policy})
	var answers []string
	for _, address := range []string{"eve@example.com", "eve@notstaff.example.com", e2e.AdminEmail} {
		login, poll := startByMail(t, s, address)
		answers = append(answers, fmt.Sprint(len(login.Secret), len(login.Code), login.URL, s.API(t, "", "POST", "/login/poll", poll)))
	}
	if answers[0] != answers[2] || answers[1] != answers[2] {
		t.Errorf("the answers tell who has an account: %q", answers)
	}
	form := open(t, takeLink(t, s, e2e.AdminEmail))
	for range 5 {
		form.submit(t, "code", "AAAA-AAAA").says(t, "not the code")
	}
	form.submit(t, "code", "AAAA-AAAA").says(t, "too many wrong codes")

	login, poll := startByMail(t, s, "bob@staff.example.com")
	open(t, takeLink(t, s, "bob@staff.example.com")).submit(t, "code", login.Code, "name", "bob").says(t, "You are logged in")
	bob := e2e.JSON[api.LoginProgress](t, s.API(t, "", "POST", "/login/poll", poll))
	refused(t, s, "", "POST", "/login/poll", poll, 404, "is over")
	s.As(bob.Token).Fails(t, "only admins", "granary", "identity", "create", "bob")
	if e2e.Must(t, s.Stop()); len(s.Outbox(t)) != 0 {
		t.Errorf("strangers got mail: %v", s.Outbox(t))
	}
}

func TestPasswords(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[rate_limits]\nwrong_passwords_per_user = 3"})
	old := s.As(s.User(t, "ada"))
	typing := func(text string) e2e.Shell {
		shell := s.As("")
		shell.Stdin = text
		return shell
	}
	login := []string{"login", "--user", "ADA@example.com", "--password-stdin"}
	typing("\ufeff"+e2e.Password+"\r\n").Run(t, "granary", login...)
	typing("not the password\nnew password 1").Fails(t, "current password is wrong", "granary", "password", "change", "--password-stdin")
	typing(e2e.Password+"\nshort").Fails(t, "10 characters", "granary", "password", "change", "--password-stdin")
	typing(e2e.Password+"\nnew password 1").Run(t, "granary", "password", "change", "--password-stdin")
	old.Fails(t, "revoked", "granary", "whoami")
	s.As("").Run(t, "granary", "whoami")

	s.As("").Run(t, "granary", "password", "reset", "--email", "ada@example.com")
	link := takeLink(t, s, "ada@example.com")
	open(t, link)
	open(t, link).submit(t, "password", "caf\u00e9 au lait 2").says(t, "Your password is set")
	open(t, link).says(t, "was used")
	s.As("").Fails(t, "revoked", "granary", "whoami")
	typing("cafe\u0301 au lait 2").Run(t, "granary", login...)

	s.API(t, s.Token, "PATCH", "/admin/users/ada", `{"password":"set by an admin"}`)
	s.As("").Fails(t, "revoked", "granary", "whoami")
	for range 5 { // right ones do not count
		s.API(t, "", "POST", "/login/password", `{"user":"ada@example.com","password":"set by an admin"}`)
	}
	for _, who := range []string{"ada@example.com", "nobody"} {
		guess := fmt.Sprintf(`{"user":%q,"password":"new password 1"}`, who)
		for range 3 {
			refused(t, s, "", "POST", "/login/password", guess, 401, "the user or the password is wrong")
		}
		refused(t, s, "", "POST", "/login/password", guess, 429, "rate_limited")
	}
}

func TestAFloodOfLogins(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[server]\nlog_level = 'warn'\ntrusted_proxies = ['127.0.0.0/8']\n[rate_limits]\nmails = 60"})
	var sent, served atomic.Int64
	var flood sync.WaitGroup
	for range 8 {
		flood.Go(func() {
			for n := sent.Add(1); n <= 10_000; n = sent.Add(1) {
				// One client at many addresses, then many clients at one address, then many at many.
				address, client := fmt.Sprint("user", n), "192.0.2.1"
				if n > 8000 {
					client = fmt.Sprintf("2001:db8:%x::1", n)
				}
				if n > 8000 && n <= 9000 {
					address = "victim"
				}
				reply, err := e2e.Send("POST", s.URL+"/api/v1/login", "", `{"email":"`+address+`@example.com"}`, "X-Forwarded-For", client)
				if reply.Status == 200 {
					served.Add(1)
				} else if err != nil || reply.Status != 429 || reply.Header.Get("Retry-After") == "" {
					t.Errorf("request %d: %s %v", n, reply, err)
					return
				}
			}
		})
	}
	flood.Wait()
	toVictim := 0
	for _, mail := range s.Outbox(t) {
		if strings.HasPrefix(mail.To, "victim@") {
			toVictim++
		}
	}
	if len(s.Outbox(t)) != 60 || served.Load() != 60 || toVictim != 5 {
		t.Errorf("%d mails for %d logins, %d to one address; want 60, 60 and 5", len(s.Outbox(t)), served.Load(), toVictim)
	}
	if peak := s.Memory("VmHWM"); peak > 150<<20 {
		t.Errorf("the service took %d bytes", peak)
	}
}

func TestLimitsHoldAcrossRestartsAndIgnoreForgedHeaders(t *testing.T) {
	t.Parallel()
	const policy = "[rate_limits]\nmails_per_client = 1\npublishes_per_user = 1\npublish_window = '1h'\ntokens_per_user = 2\n" +
		"[accounts]\nmax_tokens = 1"
	s := e2e.Start(t, e2e.Options{Policy: policy})
	ada := s.User(t, "ada", "acme=publisher")
	s.As(ada).Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.0.0", ""))
	e2e.HTTP(t, "POST", s.URL+"/api/v1/login", "", `{"email":"a@example.com"}`, "X-Forwarded-Host", "evil.example.com")
	contains(t, takeLink(t, s, "a@example.com"), s.URL)
	e2e.Must(t, s.Stop())
	s.Serve(t)
	contains(t, e2e.HTTP(t, "POST", s.URL+"/api/v1/login", "", `{"email":"b@example.com"}`, "X-Forwarded-For", "192.0.2.7").String(), "429")
	s.As(ada).Fails(t, "too many publishes", "granary", "publish", e2e.Project(t, "acme/json", "1.1.0", ""))
	publisher := s.As(s.AccessToken(t, "--scope", "publish"))
	publisher.Run(t, "granary", "publish", e2e.Project(t, "acme/json", "1.1.0", ""), e2e.Project(t, "acme/xml", "1.0.0", ""))
	s.API(t, ada, "POST", "/tokens", `{"scope":"read"}`)
	refused(t, s, ada, "POST", "/tokens", `{"scope":"read"}`, 409, "which is the limit")
	refused(t, s, ada, "POST", "/tokens", `{"scope":"read"}`, 429, "too many new tokens")
}

func TestTheClientWaitsOutALimit(t *testing.T) {
	t.Parallel()
	s := e2e.Start(t, e2e.Options{Policy: "[rate_limits]\npublishes_per_user = 1\npublish_window = '2s'"})
	ada := s.As(s.User(t, "ada", "acme=publisher"))
	for round := 0; !strings.Contains(s.Log(), "status=429"); round++ { // a slow machine may need several
		if round == 20 {
			t.Fatal("no publish was ever limited")
		}
		version := fmt.Sprint("1.0.", round)
		ada.Run(t, "granary", "publish", e2e.Project(t, "acme/json", version, ""), e2e.Project(t, "acme/xml", version, ""))
	}
}

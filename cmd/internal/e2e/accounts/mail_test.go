package accounts

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/granary/granary/cmd/internal/e2e"
)

// mailbox is a session of an SMTP server that wants a password.
type mailbox struct {
	mails   chan string
	offered []string
	trusted bool
}

func (m *mailbox) AuthMechanisms() []string { return m.offered }

// exchange is a SASL mechanism's side of the server.
type exchange func(response []byte) (challenge []byte, done bool, err error)

func (e exchange) Next(response []byte) ([]byte, bool, error) { return e(response) }

func (m *mailbox) Auth(mechanism string) (sasl.Server, error) {
	switch {
	case !slices.Contains(m.offered, mechanism):
		return nil, smtp.ErrAuthUnknownMechanism
	case mechanism == "XOAUTH2": // as Google and Microsoft document it
		return exchange(func(response []byte) ([]byte, bool, error) {
			if m.trusted = string(response) == "user=postman\x01auth=Bearer smtp-secret\x01\x01"; !m.trusted {
				return nil, true, smtp.ErrAuthFailed
			}
			return nil, true, nil
		}), nil
	case mechanism == "CRAM-MD5": // a server that keeps only hashes can never check it
		return exchange(func(response []byte) ([]byte, bool, error) {
			if response == nil {
				return []byte("<1@example.com>"), false, nil
			}
			return nil, true, smtp.ErrAuthFailed
		}), nil
	}
	return sasl.NewPlainServer(func(_, user, password string) error {
		if m.trusted = user == "postman" && password == "smtp-secret"; !m.trusted {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (m *mailbox) Mail(string, *smtp.MailOptions) error {
	if !m.trusted {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (*mailbox) Rcpt(string, *smtp.RcptOptions) error { return nil }
func (*mailbox) Reset()                               {}
func (*mailbox) Logout() error                        { return nil }

func (m *mailbox) Data(content io.Reader) error {
	data, err := io.ReadAll(content)
	m.mails <- string(data)
	return err
}

// mailServer returns the mails that it takes, and its [mail] table but for the key tls.
func mailServer(t *testing.T, startTLS, implicit *tls.Config, offered ...string) (mails chan string, settings string) {
	mails = make(chan string, 10)
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &mailbox{mails: mails, offered: offered}, nil }))
	server.TLSConfig, server.AllowInsecureAuth = startTLS, startTLS == nil
	listener, err := net.Listen("tcp", e2e.FreeAddress(t))
	if e2e.Must(t, err); implicit != nil {
		listener = tls.NewListener(listener, implicit)
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return mails, fmt.Sprintf("[mail]\nfrom = 'Packages <packages@example.com>'\nhost = '127.0.0.1'\nport = %d\n"+
		"username = 'postman'\npassword = 'smtp-secret'\n", listener.Addr().(*net.TCPAddr).Port)
}

func TestMailGoesOverTLSOnlyToATrustedServer(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"starttls", "implicit"} {
		front, trust := e2e.TLSFront(t, e2e.FreeAddress(t)) // for its certificate
		secure := map[string]*tls.Config{mode: {Certificates: front.TLS.Certificates}}
		mails, settings := mailServer(t, secure["starttls"], secure["implicit"], "CRAM-MD5", sasl.Plain)
		s := e2e.Start(t, e2e.Options{Policy: settings + "tls = '" + mode + "'"})
		refused(t, s, "", "POST", "/login", `{"email":"ada@example.com"}`, 503, "cannot send mail")
		e2e.Must(t, s.Stop())
		s.Shell = s.With(trust)
		s.Serve(t)
		startByMail(t, s, "ada@example.com")
		if got := e2e.ReadMail(t, <-mails); got.To != "ada@example.com" || e2e.LinkIn(got.Text) == "" {
			t.Errorf("%s: to %s:\n%s", mode, got.To, got.Text)
		}
	}
}

func TestMailServersThatWantOneWayOfLoggingIn(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	tokens := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, secret, _ := r.BasicAuth()
		granted := r.FormValue("refresh_token") == "lasting" ||
			r.FormValue("grant_type") == "client_credentials" && r.FormValue("scope") == "mail"
		if id != clientID || secret != clientSecret || !granted {
			answer(w, 400, object{"error": "invalid_grant"})
			return
		}
		asked.Add(1)
		answer(w, 200, object{"access_token": "smtp-secret", "token_type": "Bearer", "expires_in": 3600})
	}))
	t.Cleanup(tokens.Close)
	oauth := fmt.Sprintf("[mail.oauth]\ntoken_url = %q\nclient_id = %q\nclient_secret = %q\n", tokens.URL, clientID, clientSecret)
	for name, c := range map[string]struct{ offered, more string }{
		"CRAM-MD5 refused":    {"CRAM-MD5 PLAIN", ""},
		"a token as password": {"XOAUTH2", ""},
		"a refresh token":     {"PLAIN XOAUTH2", oauth + "refresh_token = 'lasting'"},
		"a client's own name": {"XOAUTH2", oauth + "scopes = ['mail']"},
	} {
		mails, settings := mailServer(t, nil, nil, strings.Fields(c.offered)...)
		if c.more != "" {
			settings = strings.Replace(settings, "password = 'smtp-secret'\n", "", 1)
		}
		s := e2e.Start(t, e2e.Options{Alone: true, Policy: settings + "tls = 'none'\n" + c.more})
		for range 2 {
			startByMail(t, s, "ada@example.com")
			if to := e2e.ReadMail(t, <-mails).To; to != "ada@example.com" {
				t.Errorf("%s: the mail is to %s", name, to)
			}
		}
	}
	if asked.Load() != 2 {
		t.Errorf("two registries asked for %d access tokens", asked.Load())
	}
}

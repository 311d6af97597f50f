package accounts

import (
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// page is where a browser has come to.
type page struct {
	e2e.Reply
	url     *url.URL
	browser *http.Client
}

func newBrowser() *http.Client {
	jar, _ := cookiejar.New(nil)
	return &http.Client{Jar: jar}
}

func arrive(t *testing.T, browser *http.Client, response *http.Response, err error) page {
	t.Helper()
	e2e.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	e2e.Must(t, err)
	return page{e2e.Reply{Status: response.StatusCode, Header: response.Header, Body: string(body)}, response.Request.URL, browser}
}

// open follows a link, and its redirects, in a new browser.
func open(t *testing.T, link string) page {
	t.Helper()
	browser := newBrowser()
	response, err := browser.Get(link)
	return arrive(t, browser, response, err)
}

var (
	formPattern  = regexp.MustCompile(`<form method="post" action="([^"]+)"`)
	inputPattern = regexp.MustCompile(`<input [^>]*?name="([\w-]+)"(?: value="([^"]*)")?`)
	tokenPattern = regexp.MustCompile(`granary_[a-z2-7]{12}_[A-Z2-7]{26}`)
	codePattern  = regexp.MustCompile(`\b[A-Z]{4}-[A-Z]{4}\b`)
)

// submit sends the page's form. typed is names and values in turn, of fields that it must have.
func (p page) submit(t *testing.T, typed ...string) page {
	t.Helper()
	form, values := formPattern.FindStringSubmatch(p.Body), url.Values{}
	if form == nil {
		t.Fatalf("no form in %s", p.text())
	}
	for _, input := range inputPattern.FindAllStringSubmatch(p.Body, -1) {
		values.Set(input[1], html.UnescapeString(input[2]))
	}
	for i := 0; i < len(typed); i += 2 {
		if !values.Has(typed[i]) {
			t.Fatalf("no field %s in %s", typed[i], p.text())
		}
		values.Set(typed[i], typed[i+1])
	}
	response, err := p.browser.PostForm("http://"+p.url.Host+form[1], values)
	return arrive(t, p.browser, response, err)
}

func (p page) text() string {
	_, main, _ := strings.Cut(p.Body, "<main")
	return fmt.Sprint(p.Status, " ", html.UnescapeString(main))
}

func (p page) says(t *testing.T, want string) page {
	t.Helper()
	contains(t, p.text(), want)
	return p
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("want %q in: %s", want, got)
	}
}

// refused makes a request of the API that must get a status, and say want.
func refused(t *testing.T, s *e2e.Service, token, method, path, body string, status int, want string) e2e.Reply {
	t.Helper()
	reply := e2e.HTTP(t, method, s.URL+"/api/v1"+path, token, body)
	if reply.Status != status || !strings.Contains(reply.Body, want) {
		t.Fatalf("%s %s: want %d with %q, got %s", method, path, status, want, reply)
	}
	return reply
}

// takeMail waits for a mail to an address, and takes it out of the outbox.
func takeMail(t *testing.T, s *e2e.Service, address string) string {
	t.Helper()
	return s.TakeMail(t, func(mail e2e.Mail) bool { return mail.To == address }).Text
}

func takeLink(t *testing.T, s *e2e.Service, address string) string {
	t.Helper()
	return e2e.LinkIn(takeMail(t, s, address))
}

// startLogin runs `granary login` until it shows its code.
func startLogin(t *testing.T, shell e2e.Shell, args ...string) (login *e2e.Process, code string) {
	t.Helper()
	login = e2e.Background(t, shell.Command(t, "granary", append([]string{"login"}, args...)...), "")
	login.Await(t, func() error {
		if code = codePattern.FindString(login.Log()); code == "" {
			return errors.New("no code yet")
		}
		return nil
	})
	return login, code
}

func awaitLogin(t *testing.T, login *e2e.Process, user string) {
	t.Helper()
	e2e.Eventually(t, "the login", func() error {
		if !login.Exited() {
			return errors.New("it still polls")
		}
		return nil
	})
	contains(t, login.Log(), " as "+user+"\n")
}

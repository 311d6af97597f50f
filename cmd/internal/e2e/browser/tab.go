package browser

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"

	"github.com/granary/granary/cmd/internal/e2e"
)

// Tab is a visitor to one site. Selectors are CSS, and methods wait for their element.
type Tab struct {
	t    testing.TB
	ctx  context.Context
	site string

	mu       sync.Mutex
	problems []chromedp.ConsoleMessage
	flushed  chan struct{}
	pages    map[string]bool // that Open or Follow loaded, and whose status they returned
}

const flushMark = "flush the console"

// New opens a wide tab on a site, given by its URL on loopback.
func New(t testing.TB, site string) *Tab {
	t.Helper()
	if !strings.HasPrefix(site, "http://127.0.0.1:") && !strings.HasPrefix(site, "http://localhost:") {
		t.Fatalf("%s is not on loopback", site)
	}
	ctx, cancel := chromedp.NewContext(start(t), chromedp.WithNewBrowserContext())
	tab := &Tab{t: t, ctx: ctx, site: site, flushed: make(chan struct{}, 1), pages: map[string]bool{}}
	messages := chromedp.Console(ctx)
	go func() {
		for message, err := range messages {
			switch {
			case err != nil:
				return
			case message.Text == flushMark:
				tab.flushed <- struct{}{}
			case message.Type == chromedp.ConsoleError || message.IsException() || message.Source == "security":
				tab.mu.Lock()
				tab.problems = append(tab.problems, message)
				tab.mu.Unlock()
			}
		}
	}()
	t.Cleanup(func() {
		defer cancel()
		for _, problem := range tab.Problems() {
			t.Errorf("the browser's console: %s", problem)
		}
	})
	tab.Resize(wide)
	return tab
}

// Problems returns the console's errors so far, which then no longer fail the test.
func (b *Tab) Problems() []string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, e2e.Patience)
	defer cancel()
	Eval[bool](b, fmt.Sprintf("console.debug(%q), true", flushMark))
	select {
	case <-b.flushed:
	case <-ctx.Done():
		b.t.Error("the browser's console is stuck")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	var problems []string
	for _, message := range b.problems {
		if message.Source != "network" || !b.pages[message.URL] {
			problems = append(problems, message.Text+" at "+message.URL)
		}
	}
	b.problems = nil
	return problems
}

// Run runs any action of chromedp.
func Run[T any](b *Tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, e2e.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	e2e.Must(b.t, err)
	return result
}

// Eval returns the value of an expression, or of the promise that it gives.
func Eval[T any](b *Tab, expression string) T {
	b.t.Helper()
	return Run(b, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// LogIn gives the tab a session with a login token.
func (b *Tab) LogIn(token string) *Tab {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, network.SetCookie, network.SetCookieParams{Name: "granary_session", Value: token, URL: b.site + "/"})
	e2e.Must(b.t, err)
	return b
}

// WithAuthenticator gives the tab Chromium's virtual authenticator, whose user always agrees.
// Passkeys need the site to be at localhost.
func (b *Tab) WithAuthenticator() *Tab {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, webauthn.Enable, webauthn.EnableParams{})
	e2e.Must(b.t, err)
	options := &webauthn.VirtualAuthenticatorOptions{
		Protocol: webauthn.AuthenticatorProtocolCtap2, Transport: webauthn.AuthenticatorTransportInternal,
		HasResidentKey: true, HasUserVerification: true, IsUserVerified: true, AutomaticPresenceSimulation: true,
	}
	_, err = chromedp.Call(b.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{Options: options})
	e2e.Must(b.t, err)
	return b
}

// WithoutScripts turns the pages' scripts off.
func (b *Tab) WithoutScripts() *Tab {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	e2e.Must(b.t, err)
	return b
}

// Load runs an action that leads to another page, waits for that, and returns its status.
func (b *Tab) Load(action chromedp.Action[chromedp.Void]) int {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, e2e.Patience)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, action)
	e2e.Must(b.t, err)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.pages[response.URL] = true
	return int(response.Status)
}

// Open goes to a path or URL of the site, and returns the status.
func (b *Tab) Open(path string) int {
	b.t.Helper()
	return b.Load(chromedp.Navigate(b.site + "/" + strings.TrimPrefix(strings.TrimPrefix(path, b.site), "/")))
}

// Follow clicks a link or a submit button, and returns the status of the next page.
func (b *Tab) Follow(selector string) int {
	b.t.Helper()
	b.Await(selector)
	return b.Load(chromedp.Click(chromedp.CSS(selector)))
}

func (b *Tab) ClickTwice(selector string, between func()) (status int) {
	b.t.Helper()
	b.Await(selector)
	// A page that is being left takes no script, only the mouse.
	at := Eval[[]float64](b, fmt.Sprintf(`(button => { window.left = true; button.scrollIntoView({block: "center"});
		const box = button.getBoundingClientRect();
		return [box.x + box.width / 2, box.y + box.height / 2] })(document.querySelector(%q))`, selector))
	Run(b, chromedp.MouseClickXY(at[0], at[1]))
	between()
	Run(b, chromedp.MouseClickXY(at[0], at[1]))

	// Not by Load, which would take the first click's end for a failure.
	const arrived = `!window.left && document.readyState === "complete" ? performance.getEntriesByType("navigation")[0].responseStatus : 0`
	ctx, cancel := context.WithTimeout(b.ctx, e2e.Patience)
	defer cancel()
	e2e.Eventually(b.t, "the next page", func() (err error) {
		status, err = chromedp.Run(ctx, chromedp.Evaluate[int](arrived))
		if err == nil && status == 0 {
			return errors.New("it has not come")
		}
		return err
	})
	return status
}

// Confirm clicks a button whose form asks first, agrees, and returns the status of the next page.
func (b *Tab) Confirm(selector string) int {
	b.t.Helper()
	b.Click(selector)
	return b.Follow("dialog[open] #confirm-yes")
}

// Click clicks what does not leave the page.
func (b *Tab) Click(selector string) {
	b.t.Helper()
	b.Await(selector)
	Run(b, chromedp.Click(chromedp.CSS(selector)))
}

// Fill sets the value of a field or a menu.
func (b *Tab) Fill(selector, value string) {
	b.t.Helper()
	b.Await(selector)
	Eval[bool](b, fmt.Sprintf(`(field => { field.focus(); field.value = %q;
		return ["input", "change"].every(type => field.dispatchEvent(new Event(type, {bubbles: true}))) })(document.querySelector(%q))`,
		value, selector))
}

// Press sends keys, such as kb.Escape, to what has the focus.
func (b *Tab) Press(keys string) {
	b.t.Helper()
	Run(b, chromedp.KeyEvent(keys))
}

// Has reports whether an element exists now.
func (b *Tab) Has(selector string) bool {
	b.t.Helper()
	return Eval[bool](b, fmt.Sprintf("document.querySelector(%q) !== null", selector))
}

// Await waits for an element: for long while the page says that it is busy, else briefly.
func (b *Tab) Await(selector string) {
	b.t.Helper()
	began := time.Now()
	e2e.Eventually(b.t, selector, func() error {
		if b.Has(selector) {
			return nil
		}
		err := fmt.Errorf("%s is not in %s:\n%s", selector, b.URL(), Eval[string](b, "document.body.innerText.slice(0, 3000)"))
		if time.Since(began) > 30*time.Second && !b.Has(`[aria-busy="true"]`) {
			b.t.Fatal(err)
		}
		return err
	})
}

// Text returns an element's text as shown, or a field's value.
func (b *Tab) Text(selector string) string {
	b.t.Helper()
	b.Await(selector)
	const shown = `(e => e.matches("input, textarea, select") ? e.value : e.innerText)(document.querySelector(%q))`
	return strings.TrimSpace(Eval[string](b, fmt.Sprintf(shown, selector)))
}

// Expect fails the test unless an element shows each of the texts.
func (b *Tab) Expect(selector string, texts ...string) {
	b.t.Helper()
	shown := b.Text(selector)
	for _, text := range texts {
		if !strings.Contains(shown, text) {
			b.t.Errorf("%s in %s lacks %q:\n%s", selector, b.URL(), text, shown)
		}
	}
}

// URL returns where the tab is.
func (b *Tab) URL() string {
	b.t.Helper()
	return Eval[string](b, "location.href")
}

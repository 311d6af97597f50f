package hooks

import (
	"context"
	"encoding/base64"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// memory is a log, and the cursor of one hook that several instances share.
type memory struct {
	sync.Mutex
	newest, position int64
	owner            string
	lease            time.Time
}

func (m *memory) After(_ context.Context, id int64, limit int) (events []Event, _ error) {
	m.Lock()
	defer m.Unlock()
	for id++; id <= m.newest && len(events) < limit; id++ {
		events = append(events, Event{ID: id})
	}
	return events, nil
}

type instance struct {
	*memory
	name string
}

func (i instance) Position(context.Context, string) (int64, error) {
	i.Lock()
	defer i.Unlock()
	return i.position, nil
}

func (i instance) Lease(_ context.Context, _ string, term time.Duration) (bool, error) {
	i.Lock()
	defer i.Unlock()
	if i.owner == i.name || time.Now().After(i.lease) {
		i.owner, i.lease = i.name, time.Now().Add(term)
	}
	return i.owner == i.name, nil
}

func (i instance) Advance(_ context.Context, _ string, from, to int64, _ bool) error {
	i.Lock()
	defer i.Unlock()
	if i.owner != i.name || i.position != from {
		return ErrMoved
	}
	i.position = to
	return nil
}

func (instance) Fail(context.Context, string, error) error { return nil }

type sinkFunc func(ctx context.Context, event Event) error

func (f sinkFunc) Deliver(ctx context.Context, event Event) error { return f(ctx, event) }
func (sinkFunc) Test(context.Context) error                       { return nil }

func start(ctx context.Context, log *memory, name string, hook Hook) {
	go NewRunner(hook, log, instance{log, name}, slog.New(slog.DiscardHandler)).Run(ctx)
}

func everything(Event) bool { return true }

func TestFailuresBackOffToAMinuteAndLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tries []time.Time
		var got []int64
		allButThree := func(e Event) bool { return e.ID != 3 }
		start(t.Context(), &memory{newest: 4}, "a", Hook{Wants: allButThree, Sink: sinkFunc(func(_ context.Context, e Event) error {
			if tries = append(tries, time.Now()); len(tries) < 20 {
				return errors.New("down")
			}
			got = append(got, e.ID)
			return nil
		})})
		time.Sleep(time.Hour)
		synctest.Wait()
		first := tries[1].Sub(tries[0])
		last := tries[19].Sub(tries[18])
		if first > time.Second || last > time.Minute || last < 45*time.Second || !slices.Equal(got, []int64{1, 2, 4}) {
			t.Errorf("it waited %s, then %s, and delivered %v", first, last, got)
		}
	})
}

func TestOneInstanceDeliversAndAnotherTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &memory{newest: 10}
		var got []int64
		slow := Hook{Wants: everything, Sink: sinkFunc(func(ctx context.Context, e Event) error {
			select {
			case <-time.After(2 * leaseTerm):
				log.Lock()
				defer log.Unlock()
				got = append(got, e.ID)
			case <-ctx.Done():
			}
			return ctx.Err()
		})}
		first, die := context.WithCancel(t.Context())
		start(first, log, "a", slow)
		synctest.Wait()
		start(t.Context(), log, "b", slow)
		time.Sleep(7 * leaseTerm)
		die()
		time.Sleep(time.Hour)
		synctest.Wait()
		if !slices.Equal(got, []int64{1, 2, 3, 4, 5, 6, 7, 8, 9, 10}) || log.owner != "b" {
			t.Errorf("delivered %v, at the end by %s", got, log.owner)
		}
	})
}

func TestASinkThatSyncsGetsOneCallForWhatWaitsTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &memory{newest: 50}
		var got []int64
		start(t.Context(), log, "a", Hook{Syncs: true, Wants: everything, Sink: sinkFunc(func(_ context.Context, e Event) error {
			got = append(got, e.ID)
			return nil
		})})
		time.Sleep(resyncEvery + time.Minute)
		synctest.Wait()
		if !slices.Equal(got, []int64{50, 0}) || log.position != 50 {
			t.Errorf("it got %v, and stands at %d", got, log.position)
		}
	})
}

func TestFilter(t *testing.T) {
	event := Event{Type: "package.publish", Index: "main", Identity: "acme", Format: "pypi", Package: "Acme_JSON"}
	for want, filters := range map[bool][]Filter{
		true: {
			{},
			{Types: []string{"token.*", "package.*"}},
			{Packages: []string{"pypi:acme-*"}, Indexes: []string{"ma*"}, Identities: []string{"acme"}},
		},
		false: {{Types: []string{"package.yank"}}, {Packages: []string{"npm:*"}}, {Indexes: []string{"dev"}}, {Identities: []string{"other"}}},
	} {
		for _, filter := range filters {
			if filter.Match(event) != want {
				t.Errorf("%+v should give %v", filter, want)
			}
		}
	}
	if event.Private = true; (Filter{}).Match(event) || !(Filter{Private: true}).Match(event) {
		t.Error("a private event must pass exactly the filters marked for it")
	}
}

func TestTheSignatureIsThatOfOpenSSL(t *testing.T) {
	// printf 'evt_1.1700000000.{}' | openssl dgst -sha256 -hmac abcdefghijklmnopqrstuvwx -binary | base64
	keys, err := Webhook{Secret: "whsec_" + base64.StdEncoding.EncodeToString([]byte("abcdefghijklmnopqrstuvwx"))}.keys()
	if got := sign(keys, "evt_1", "1700000000", []byte("{}")); err != nil || got != "v1,QIVU9EDrA3y4M/YUwEsv/q9qmShx3Xxex/Sb8DFLZBQ=" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestWebhookSettingsAndErrors(t *testing.T) {
	for want, hook := range map[string]Webhook{
		"after its host":      {URL: "https://{package}.example.com/"},
		"come after its host": {URL: "https://example.com{package}"},
		"{name}":              {URL: "https://example.com/{name}"},
		"no credentials":      {URL: "https://a:b@example.com/"},
		"24 random bytes":     {URL: "https://example.com", Secret: "hunter2"},
	} {
		if err := hook.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
	requests := 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests++
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	hook := Webhook{URL: server.URL + "/hidden?key=hidden"}
	redirected := hook.Test(t.Context())
	server.Close()
	for _, err := range []error{redirected, hook.Test(t.Context())} {
		if err == nil || strings.Contains(err.Error(), "hidden") || requests != 1 {
			t.Errorf("after %d requests: %v", requests, err)
		}
	}
}

func TestAnAddressThatFailsDoesNotFloodTheOthers(t *testing.T) {
	var sent []string
	down := true
	addresses := []string{"a@example.com", "b@example.com", "A@example.com"}
	mail := &Mail{To: addresses, Send: func(_ context.Context, to, subject, body string) error {
		if down && to == "b@example.com" {
			return errors.New("try later")
		}
		if sent = append(sent, to); strings.Contains(subject, "\n") || strings.Contains(body, "\nBcc") {
			t.Errorf("a user's text began a line: %s\n%s", subject, body)
		}
		return nil
	}}
	event := Event{ID: 1, Type: "package.yank", Target: "x\nBcc: y", After: []byte(`{"reason":"x\nBcc: y"}`)}
	first := mail.Deliver(t.Context(), event)
	down = false
	if err := mail.Deliver(t.Context(), event); first == nil || err != nil || !slices.Equal(sent, []string{"a@example.com", "b@example.com"}) {
		t.Errorf("%v, then %v, to %v", first, err, sent)
	}
}

func FuzzURLTemplate(f *testing.F) {
	f.Add("https://example.com/{+package}?v={version}", "@a/b?#&", "1.0.0+x")
	f.Add("https://example.com?p={package}", "@evil.example.com", "")
	f.Fuzz(func(t *testing.T, template, name, version string) {
		if (Webhook{URL: template}).Check() != nil {
			return
		}
		plain, _ := expand(template, Event{})
		filled, _ := expand(template, Event{Package: name, Version: version})
		want, errWant := url.Parse(plain)
		got, err := url.Parse(filled)
		if err == nil && errWant == nil && (got.Host != want.Host || strings.Count(filled, "&") != strings.Count(plain, "&")) {
			t.Errorf("%s became %s", template, filled)
		}
	})
}

package hooks

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Mail sends each event to a list, to the people it concerns, or both. Each gets a mail of their own.
type Mail struct {
	To []string
	// Concerned, if set, returns the addresses of further people for an event.
	Concerned func(ctx context.Context, event Event) ([]string, error)
	// Send returns nil for an address that is refused for good, which would hold all later mail up.
	Send     func(ctx context.Context, to, subject, body string) error
	Registry string // the service's URL

	// Who has the event in hand already, so that one slow address does not flood the others.
	current string
	sent    []string
}

// Deliver implements [Sink].
func (m *Mail) Deliver(ctx context.Context, event Event) error {
	addresses := slices.Clone(m.To)
	if m.Concerned != nil {
		more, err := m.Concerned(ctx, event)
		if err != nil {
			return err
		}
		addresses = append(addresses, more...)
	}
	if m.current != event.Key() {
		m.current = event.Key()
		m.sent = nil
	}
	subject, body := m.compose(event)
	var failed error
	for _, address := range addresses {
		if slices.Contains(m.sent, strings.ToLower(address)) {
			continue
		}
		if err := m.Send(ctx, address, subject, body); err != nil {
			failed = errors.Join(failed, err)
		} else {
			m.sent = append(m.sent, strings.ToLower(address))
		}
	}
	if failed == nil {
		m.current = ""
	}
	return failed
}

// Test implements [Sink]. It writes to the list only.
func (m *Mail) Test(ctx context.Context) (err error) {
	if len(m.To) == 0 {
		return errors.New("a test goes to the addresses in `to`, and this hook has none")
	}
	subject, body := m.compose(testEvent())
	for _, address := range m.To {
		err = errors.Join(err, m.Send(ctx, address, subject, body))
	}
	return err
}

var verbs = map[string]string{
	"package.publish":   "published",
	"package.yank":      "yanked",
	"package.unyank":    "unyanked",
	"package.revoke":    "revoked",
	"package.deprecate": "changed the deprecation of",
	"package.tag":       "tagged",
	"package.transfer":  "transferred",
	"package.delete":    "deleted",
	"token.create":      "made the token",
	"token.revoke":      "revoked the token",
	TestType:            "sends",
	"question.open":     "asked the question",
	"question.vote":     "voted on the question",
	"question.resolve":  "resolved the question",
	"question.withdraw": "withdrew the question",
}

// mailDetails is the fields of an event's state that a mail may show. A token's address is not one.
type mailDetails struct {
	Title   string    `json:"title"`
	Link    string    `json:"link"`
	Outcome string    `json:"outcome"`
	Reason  string    `json:"reason"`
	User    string    `json:"user"`
	Scope   string    `json:"scope"`
	Label   string    `json:"label"`
	Expires time.Time `json:"expires"`
}

func (m *Mail) compose(event Event) (subject, body string) {
	oneLine := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	subject = fmt.Sprintf("%s: %s, by %s", event.Type, event.Target, event.Actor)
	if verb, known := verbs[event.Type]; known {
		subject = event.Actor + " " + verb + " " + event.Target
	}
	subject = oneLine(subject)
	var state mailDetails
	_ = json.Unmarshal(event.After, &state) // what does not fit is left out
	expires := ""
	if !state.Expires.IsZero() {
		expires = state.Expires.UTC().Format(time.RFC3339)
	}
	var text strings.Builder
	text.WriteString(subject + "\n\n")
	for _, field := range []struct{ label, value string }{
		{"Title", state.Title},
		{"Link", state.Link},
		{"Outcome", state.Outcome},
		{"Reason", state.Reason},
		{"For", state.User},
		{"Scope", state.Scope},
		{"Label", state.Label},
		{"Expires", expires},
		{"Index", event.Index},
		{"Identity", event.Identity},
		{"Commit", event.Commit},
		{"Time", event.Time.UTC().Format(time.RFC3339)},
		{"Registry", m.Registry},
	} {
		if field.value != "" {
			fmt.Fprintf(&text, "%-9s %s\n", field.label+":", oneLine(field.value))
		}
	}
	if event.Type == "token.create" {
		fmt.Fprintf(&text, "\nIf nobody meant this, run: granary token revoke %s\n", oneLine(event.Target))
	}
	return "[granary] " + subject, text.String()
}

package delivery

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	gomail "github.com/wneessen/go-mail"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/auth/userdb"
	"github.com/granary/granary/publisher/internal/policy"
)

func (h *Hooks) mailSink(table *policy.MailTable) hooks.Sink {
	sink := &hooks.Mail{To: table.To, Registry: h.options.URL}
	if table.Members {
		sink.Concerned = h.concerned
	}
	sink.Send = func(ctx context.Context, to, subject, body string) error {
		err := h.options.Mail.Send(ctx, mail.Message{To: to, Subject: subject, Body: body})
		if noSuchMailbox(err) {
			h.options.Log.Warn("the mail server knows no such mailbox, so a mail is dropped", "hook", table.Name, "error", err)
			return nil
		}
		return err
	}
	return sink
}

// noSuchMailbox tells a dead address from a server that refuses to relay (5.7.x) or wants a login.
func noSuchMailbox(err error) bool {
	refusal, refused := errors.AsType[*gomail.SendError](err)
	return refused && refusal.Reason == gomail.ErrSMTPRcptTo && refusal.ErrorCode() >= 550 && refusal.ErrorCode() <= 553 &&
		!strings.HasPrefix(refusal.EnhancedStatusCode(), "5.7.")
}

// concerned returns the members of an event's identity, and the voters on a question. Of a
// token, only its holder and the identity's admins hear.
func (h *Hooks) concerned(ctx context.Context, event hooks.Event) ([]string, error) {
	var state struct {
		User   string   `json:"user"`
		Voters []string `json:"voters"`
	}
	_ = json.Unmarshal(event.After, &state) // not every event names people
	least := account.Reader
	var users []string
	if strings.HasPrefix(event.Type, "token.") {
		least = account.Admin
		users = []string{state.User}
	} else if strings.HasPrefix(event.Type, "question.") && !event.Private {
		users = state.Voters
	}
	addresses, err := h.options.Accounts.MemberAddresses(ctx, event.Identity, least)
	for _, user := range users {
		address, failed := userdb.AddressOf(ctx, h.options.DB, user)
		err = errors.Join(err, failed)
		if address != "" {
			addresses = append(addresses, address)
		}
	}
	return addresses, err
}

// Mailer sends a mail.
type Mailer interface {
	Send(ctx context.Context, message mail.Message) error
}

// AddressBook gives the addresses of an identity's members.
type AddressBook interface {
	MemberAddresses(ctx context.Context, identity string, least account.Role) ([]string, error)
}

package delivery

import (
	"io"
	"log/slog"
	"net"
	"testing"

	"github.com/emersion/go-smtp"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/publisher/internal/auth/mail"
	"github.com/granary/granary/publisher/internal/policy"
)

type refusingSession map[string]*smtp.SMTPError

func (refusingSession) Reset()                               {}
func (refusingSession) Logout() error                        { return nil }
func (refusingSession) Mail(string, *smtp.MailOptions) error { return nil }
func (refusingSession) Data(io.Reader) error                 { return nil }

func (s refusingSession) Rcpt(to string, _ *smtp.RcptOptions) error { return s[to] }

func TestOnlyADeadAddressIsPassedOver(t *testing.T) {
	refusals := refusingSession{
		"dead@example.com":  {Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "no such user"},
		"relay@example.com": {Code: 550, EnhancedCode: smtp.EnhancedCode{5, 7, 1}, Message: "relaying denied"},
		"busy@example.com":  {Code: 451, EnhancedCode: smtp.EnhancedCode{4, 2, 0}, Message: "try later"},
	}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return refusals, nil }))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	go func() { _ = server.Serve(listener) }()
	settings := policy.Mail{From: "granary@example.com", Host: "127.0.0.1", Port: listener.Addr().(*net.TCPAddr).Port, TLS: "none"}
	h := &Hooks{options: Options{Mail: &mail.Sender{Settings: settings}, Log: slog.New(slog.DiscardHandler)}}
	for address := range refusals {
		err := h.mailSink(&policy.MailTable{To: []string{address}}).Deliver(t.Context(), hooks.Event{})
		if (err == nil) != (address == "dead@example.com") {
			t.Errorf("%s gave %v", address, err)
		}
	}
}

// Package mail sends plain-text mail by SMTP or, with no server set, leaves it in a folder.
package mail

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	gomail "github.com/wneessen/go-mail"
	"golang.org/x/oauth2"

	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/internal/policy"
)

// Message is one mail to one address, so that recipients never learn of each other.
type Message struct {
	To      string
	Subject string
	Body    string // plain text
}

// Sender is safe for concurrent use.
type Sender struct {
	Settings policy.Mail
	Outbox   string // the folder that takes one .eml for each mail, without a server

	worked atomic.Int32 // the place, among the mechanisms, of the last that the server took
	tokens oauth2.TokenSource
	setUp  sync.Once
}

// Send returns once the server has taken the mail, or it is in the outbox.
func (s *Sender) Send(ctx context.Context, message Message) error {
	// 8 bit keeps a link whole for whoever reads the outbox with an editor.
	encoding := gomail.NoEncoding
	if s.Settings.Host != "" {
		encoding = gomail.EncodingQP
	}
	composed := gomail.NewMsg(gomail.WithEncoding(encoding), gomail.WithNoDefaultUserAgent())
	if err := composed.From(cmp.Or(s.Settings.From, "granary@localhost")); err != nil {
		return err
	}
	if err := composed.To(message.To); err != nil {
		return err
	}
	composed.Subject(strings.Join(strings.Fields(message.Subject), " "))
	composed.SetGenHeader("Auto-Submitted", "auto-generated")
	composed.SetBodyString(gomail.TypeTextPlain, message.Body)
	if s.Settings.Host != "" {
		return s.deliver(ctx, composed)
	}
	var content bytes.Buffer
	if _, err := composed.WriteTo(&content); err != nil {
		return err
	}
	name := time.Now().UTC().Format("20060102T150405.000000000") + "-" + strings.ToLower(rand.Text()[:6]) + ".eml"
	return disk.Vault(s.Outbox).Write(name, content.Bytes())
}

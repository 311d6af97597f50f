package e2e

import (
	"errors"
	"io"
	"mime/quotedprintable"
	"net/mail"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Mail is a mail as its recipient sees it.
type Mail struct {
	To, Subject, Text string

	file string // in the outbox
}

var linkPattern = regexp.MustCompile(`http://\S+\?key=\w+`)

// LinkIn returns the first link with a key in a text, or "".
func LinkIn(text string) string { return linkPattern.FindString(text) }

// ReadMail decodes a mail as its headers say. Mail for SMTP is quoted-printable, and that in the outbox is not.
func ReadMail(t testing.TB, raw string) Mail {
	t.Helper()
	message, err := mail.ReadMessage(strings.NewReader(raw))
	Must(t, err)
	if message.Header.Get("Content-Transfer-Encoding") == "quoted-printable" {
		message.Body = quotedprintable.NewReader(message.Body)
	}
	text, err := io.ReadAll(message.Body)
	Must(t, err)
	to := strings.Trim(message.Header.Get("To"), "<>")
	return Mail{To: to, Subject: message.Header.Get("Subject"), Text: string(text)}
}

// Outbox returns the mails that the service has written, oldest first.
func (s *Service) Outbox(t testing.TB) (mails []Mail) {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(s.Data, "outbox", "*.eml"))
	Must(t, err)
	for _, file := range files {
		raw, err := os.ReadFile(file)
		Must(t, err)
		found := ReadMail(t, string(raw))
		found.file = file
		mails = append(mails, found)
	}
	return mails
}

// TakeMail waits for a wanted mail, and takes it out of the outbox.
func (s *Service) TakeMail(t testing.TB, wanted func(Mail) bool) (taken Mail) {
	t.Helper()
	Eventually(t, "a mail", func() error {
		for _, taken = range s.Outbox(t) {
			if wanted(taken) {
				return os.Remove(taken.file)
			}
		}
		return errors.New("none has come")
	})
	return taken
}

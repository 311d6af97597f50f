package mail

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	gomail "github.com/wneessen/go-mail"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/granary/granary/publisher/internal/policy"
)

const patience = 20 * time.Second

// deliver logs in by the first mechanism that the server takes. Servers offer some that they
// cannot check, such as CRAM-MD5 where they keep only hashes.
func (s *Sender) deliver(ctx context.Context, composed *gomail.Msg) error {
	mechanisms := s.mechanisms()
	first := int(s.worked.Load())
	var failure error
	for i := range mechanisms {
		place := (first + i) % len(mechanisms)
		err := s.deliverBy(ctx, mechanisms[place], composed)
		if err == nil {
			s.worked.Store(int32(place))
			return nil
		}
		if failure == nil || !notOffered(err) && (notOffered(failure) || !loginRefused(err)) {
			failure = err
		}
		if !notOffered(err) && !loginRefused(err) {
			break
		}
	}
	return fmt.Errorf("sending mail through %s: %w", s.Settings.Host, failure)
}

func (s *Sender) mechanisms() []gomail.SMTPAuthType {
	switch settings := s.Settings; {
	case settings.Username == "":
		return []gomail.SMTPAuthType{gomail.SMTPAuthNoAuth}
	case settings.OAuth.TokenURL != "":
		return []gomail.SMTPAuthType{gomail.SMTPAuthXOAUTH2}
	case settings.Auth != "auto" && settings.Auth != "":
		return []gomail.SMTPAuthType{gomail.SMTPAuthType(strings.ToUpper(settings.Auth))}
	}
	// Discovery comes to the mechanisms with a challenge.
	return []gomail.SMTPAuthType{gomail.SMTPAuthPlain, gomail.SMTPAuthLogin, gomail.SMTPAuthAutoDiscover, gomail.SMTPAuthXOAUTH2}
}

var errInTheClear = errors.New(`the secret would cross the network in the clear; set mail.tls to "starttls" or "implicit"`)

func notOffered(err error) bool {
	return slices.ContainsFunc([]error{
		gomail.ErrPlainAuthNotSupported, gomail.ErrLoginAuthNotSupported, gomail.ErrXOauth2AuthNotSupported, gomail.ErrNoSupportedAuthDiscovered,
	}, func(kind error) bool { return errors.Is(err, kind) })
}

// loginRefused goes by the library's words, since it has no error value for that.
func loginRefused(err error) bool { return strings.Contains(err.Error(), "SMTP AUTH failed") }

func (s *Sender) deliverBy(ctx context.Context, mechanism gomail.SMTPAuthType, composed *gomail.Msg) error {
	settings := s.Settings
	options := []gomail.Option{gomail.WithPort(settings.Port), gomail.WithTimeout(patience)}
	switch settings.TLS {
	case "implicit":
		options = append(options, gomail.WithSSL())
	case "none":
		options = append(options, gomail.WithTLSPolicy(gomail.NoTLS))
	}
	if settings.Username != "" {
		secret, err := s.secret(mechanism)
		if err != nil {
			return err
		}
		options = append(options, gomail.WithSMTPAuth(mechanism), gomail.WithUsername(string(settings.Username)), gomail.WithPassword(secret))
	}
	client, err := gomail.NewClient(settings.Host, options...)
	if err != nil {
		return err
	}
	return client.DialAndSendWithContext(ctx, composed)
}

// secret is the password, or an access token that is renewed before it ends.
func (s *Sender) secret(mechanism gomail.SMTPAuthType) (string, error) {
	settings := s.Settings
	loopback := settings.Host == "localhost" || net.ParseIP(settings.Host).IsLoopback()
	if mechanism == gomail.SMTPAuthXOAUTH2 && settings.TLS == "none" && !loopback { // the library guards only passwords
		return "", errInTheClear
	}
	if settings.OAuth.TokenURL == "" {
		return string(settings.Password), nil
	}
	s.setUp.Do(func() { s.tokens = tokenSource(settings.OAuth) })
	token, err := s.tokens.Token()
	if err != nil {
		return "", fmt.Errorf("getting a token by [mail.oauth]: %w", err)
	}
	return token.AccessToken, nil
}

func tokenSource(settings policy.MailOAuth) oauth2.TokenSource {
	ctx := context.WithValue(context.Background(), oauth2.HTTPClient, &http.Client{Timeout: patience})
	if settings.RefreshToken == "" {
		own := clientcredentials.Config{
			ClientID: settings.ClientID, ClientSecret: string(settings.ClientSecret), TokenURL: settings.TokenURL, Scopes: settings.Scopes,
		}
		return own.TokenSource(ctx)
	}
	client := oauth2.Config{
		ClientID: settings.ClientID, ClientSecret: string(settings.ClientSecret), Endpoint: oauth2.Endpoint{TokenURL: settings.TokenURL},
	}
	return client.TokenSource(ctx, &oauth2.Token{RefreshToken: string(settings.RefreshToken)})
}

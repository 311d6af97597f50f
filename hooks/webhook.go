package hooks

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/hooks/internal/post"
)

// Webhook posts each event as JSON, as the Standard Webhooks specification describes.
type Webhook struct {
	// URL may hold {id}, {type}, {index}, {identity}, {format}, {package} and {version} after
	// its host. Each is escaped; {+package} keeps its slashes.
	URL string
	// Secret is whsec_ and a key in base64. Several, apart by spaces, each sign.
	Secret             string
	Username, Password string // for basic authentication
}

var placeholder = regexp.MustCompile(`\{\+?[^{}]*\}`)

// expand fills a URL's placeholders in.
func expand(template string, event Event) (address string, err error) {
	values := map[string]string{
		"id": strconv.FormatInt(event.ID, 10), "type": event.Type, "index": event.Index, "identity": event.Identity,
		"format": event.Format, "package": event.Package, "version": event.Version,
	}
	address = placeholder.ReplaceAllStringFunc(template, func(found string) string {
		name, slashes := strings.CutPrefix(found[1:len(found)-1], "+")
		value, known := values[name]
		if !known {
			err = fmt.Errorf("the URL has %s; it may have {id}, {type}, {index}, {identity}, {format}, {package}, {+package} and {version}", found)
		}
		escaped := strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
		if slashes {
			escaped = strings.ReplaceAll(escaped, "%2F", "/")
		}
		return escaped
	})
	return address, err
}

func (w Webhook) keys() (keys [][]byte, err error) {
	const shortest = 24
	for secret := range strings.FieldsSeq(w.Secret) {
		key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
		if err != nil || len(key) < shortest {
			return nil, errors.New("the secret must be whsec_ and at least 24 random bytes in base64; " +
				"`echo whsec_$(openssl rand -base64 32)` makes one")
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Check refuses settings that could never deliver.
func (w Webhook) Check() error {
	if _, err := expand(w.URL, Event{}); err != nil {
		return err
	}
	// What users name must not decide where a request goes.
	fixed, _, templated := strings.Cut(w.URL, "{")
	if u, err := url.Parse(fixed); err == nil && templated && u.Path == "" && !strings.Contains(fixed, "?") {
		return errors.New("placeholders in the URL must come after its host")
	}
	_, err := w.keys()
	return errors.Join(post.CheckURL(fixed), err)
}

// HasCredentials reports whether the receiver can tell this sender from any other.
func (w Webhook) HasCredentials() bool { return strings.TrimSpace(w.Secret) != "" || w.Password != "" }

// Deliver implements [Sink]. Only a status of 2xx counts, and no redirect is followed.
func (w Webhook) Deliver(ctx context.Context, event Event) error {
	body, errBody := json.Marshal(struct {
		Type      string    `json:"type"`
		Timestamp time.Time `json:"timestamp"`
		Data      Event     `json:"data"`
	}{event.Type, event.Time, event})
	address, errURL := expand(w.URL, event)
	keys, errKeys := w.keys()
	if err := errors.Join(errBody, errURL, errKeys); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return errors.New("the URL is malformed")
	}
	id := event.Key()
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header.Set("Webhook-Id", id)
	request.Header.Set("Webhook-Timestamp", timestamp)
	if len(keys) > 0 {
		request.Header.Set("Webhook-Signature", sign(keys, id, timestamp, body))
	}
	if w.Username != "" || w.Password != "" {
		request.SetBasicAuth(w.Username, w.Password)
	}
	return post.JSON(request)
}

func sign(keys [][]byte, id, timestamp string, body []byte) string {
	signatures := make([]string, len(keys))
	for i, key := range keys {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	return strings.Join(signatures, " ")
}

// Test implements [Sink].
func (w Webhook) Test(ctx context.Context) error { return w.Deliver(ctx, testEvent()) }

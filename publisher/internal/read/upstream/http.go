package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/secrets"
)

const (
	attempts     = 3
	firstPause   = 100 * time.Millisecond
	shortPause   = 3 * time.Second // a Retry-After that is worth waiting for
	longestPause = 10 * time.Minute
	pausesMemory = 1 << 20
)

// hostOf spells a URL's host as an index allows it: with its port, unless that is the usual one.
func hostOf(u *url.URL) string {
	usual := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return strings.TrimSuffix(strings.ToLower(u.Host), usual)
}

// OriginOf returns the scheme and host of a URL, to which its credentials are bound.
func OriginOf(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + hostOf(u)
}

// Down implements [Origin]. The error never reads as absence.
func (o *origin) Down(format string, args ...any) error {
	return &index.Error{
		Code: index.Unavailable, Message: fmt.Sprintf("the %s upstream of the index %s ", o.Format, o.x.Name) + fmt.Sprintf(format, args...),
	}
}

// secure reports whether a link is as safe as the upstream's own URL.
func secure(upstream index.Upstream, link *url.URL) bool {
	return link.Scheme == "https" || link.Scheme == "http" && strings.HasPrefix(upstream.URL, "http:")
}

func reachable(upstream index.Upstream, link *url.URL) bool {
	host := hostOf(link)
	_, own, _ := strings.Cut(OriginOf(upstream.URL), "://")
	return secure(upstream, link) &&
		(host == own || slices.ContainsFunc(upstream.Hosts, func(allowed string) bool { return index.MatchGlob(allowed, host) }))
}

func (o *origin) allows(link *url.URL) error {
	switch {
	case reachable(o.Upstream, link):
		return nil
	case !secure(o.Upstream, link):
		return index.Errorf(index.Untrusted, "the %s upstream of the index %s links to %.20s://%.200s, and only https is followed",
			o.Format, o.x.Name, link.Scheme, hostOf(link))
	}
	return index.Errorf(index.Untrusted, "the %s upstream of the index %s links to the host %.200s, which the index does not allow; "+
		"an instance admin can allow it with `granary index edit %[2]s --upstream-host %[1]s=%.200[3]s`", o.Format, o.x.Name, hostOf(link))
}

// RoundTrip is the one way out. Redirects pass through it too, so no request reaches a host
// that the index does not allow, and no credential leaves its own.
func (o *origin) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := o.allows(request.URL); err != nil {
		return nil, err
	}
	request = request.Clone(request.Context())
	request.Header.Del("Authorization")
	request.Header.Del("Referer")
	request.Header.Set("User-Agent", "granary")
	secret, err := LoadSecret(request.Context(), o.db, o.x.Name, o.Upstream)
	if err != nil {
		return nil, err
	}
	if secret.Credentials != "" && OriginOf(request.URL.String()) == OriginOf(o.URL) {
		credentials, err := o.secrets.Unseal(secret.Credentials, OriginOf(o.URL))
		if errors.Is(err, secrets.ErrSealed) {
			return nil, o.Down("has credentials that cannot be read without keys/%s; "+
				"an instance admin should put that back, or give them again with `granary index edit`", secrets.KeyFile)
		} else if err != nil {
			return nil, err
		}
		request.Header.Set("Authorization", credentials)
	}
	return o.transport.RoundTrip(request)
}

// get hands use an answer of 200 or 304, and tries again after a failure that may pass.
func (o *origin) get(ctx context.Context, k kind, address string, header http.Header, use func(*http.Response) error) error {
	turn, err := o.takeTurn(ctx, k)
	if err != nil {
		return err
	}
	defer turn.End()
	for attempt, pause := 1, firstPause; ; attempt, pause = attempt+1, 3*pause {
		if left := o.pauseLeft(address); left > 0 {
			if left > shortPause {
				return withRetryAfter(o.Down("asks for fewer requests; try again in %s", left.Round(time.Second)), left)
			}
			if err := sleep(ctx, left); err != nil {
				return err
			}
		}
		again, err := o.attempt(ctx, address, header, use)
		if !again || attempt == attempts || sleep(ctx, pause) != nil {
			return err
		}
	}
}

// pause obeys a Retry-After. A 429 is about the asker, and so about the whole host. Any other
// status may be about one package, which must not hold up the rest.
func (c *Cache) pause(address string, status int, length time.Duration) {
	if status == http.StatusTooManyRequests {
		address = OriginOf(address)
	}
	c.pauses.Put(address, time.Now().Add(length), len(address))
}

func (c *Cache) pauseLeft(address string) time.Duration {
	return max(time.Until(c.pauses.Get(OriginOf(address))), time.Until(c.pauses.Get(address)))
}

func withRetryAfter(err error, pause time.Duration) error {
	if refusal, ok := errors.AsType[*index.Error](err); ok {
		refusal.RetryAfter = pause
	}
	return err
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

var errSilent = errors.New("it sent nothing for too long")

func (o *origin) attempt(ctx context.Context, address string, header http.Header, use func(*http.Response) error) (again bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timeout := time.Duration(o.policy.Timeout)
	watchdog := time.AfterFunc(timeout, func() { cancel(errSilent) })
	defer watchdog.Stop()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return false, o.Down("gives a link that is no URL")
	}
	if header != nil {
		request.Header = header
	}
	response, err := (&http.Client{Transport: o}).Do(request)
	if refusal, ok := errors.AsType[*index.Error](err); ok {
		return false, refusal
	} else if failure, ok := errors.AsType[*url.Error](err); ok {
		return ctx.Err() == nil, o.Down("cannot be reached (%v), and this is not in the cache", failure.Err) // a link's query may hold a secret
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status == http.StatusOK, status == http.StatusNotModified && len(header["If-None-Match"])+len(header["If-Modified-Since"]) > 0:
		body := &watchedBody{ReadCloser: response.Body, watchdog: watchdog, timeout: timeout}
		response.Body = body
		err = use(response)
		if body.err != nil {
			return ctx.Err() == nil, o.Down("broke off its answer (%v)", body.err)
		}
		return false, err
	case status == http.StatusNotFound, status == http.StatusGone, status == http.StatusUnavailableForLegalReasons:
		return false, ErrAbsent
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return false, o.Down("answers %d; an instance admin should check its URL and credentials", status)
	default:
		pause := retryAfter(response.Header.Get("Retry-After"))
		if pause > 0 {
			o.pause(address, status, pause)
		}
		again = status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
		return again, withRetryAfter(o.Down("answers %d, and this is not in the cache", status), pause)
	}
}

func retryAfter(header string) time.Duration {
	seconds, err := strconv.ParseUint(header, 10, 31)
	pause := time.Duration(seconds) * time.Second
	if when, notDate := http.ParseTime(header); err != nil && notDate == nil {
		pause = time.Until(when)
	}
	return max(0, min(pause, longestPause))
}

// watchedBody feeds the watchdog, and tells the upstream's failures from the disk's.
type watchedBody struct {
	io.ReadCloser
	watchdog *time.Timer
	timeout  time.Duration
	err      error
}

func (w *watchedBody) Read(p []byte) (int, error) {
	n, err := w.ReadCloser.Read(p)
	if w.watchdog.Reset(w.timeout); err != nil && err != io.EOF {
		w.err = err
	}
	return n, err
}

// Page is an upstream's answer to a request for metadata.
type Page struct {
	Body        []byte
	ContentType string
	URL         *url.URL // after redirects, for relative links
}

// Link makes a link of the page absolute. It returns nil for a malformed one.
func (p Page) Link(reference string) *url.URL {
	u, _ := p.URL.Parse(reference)
	return u
}

// Get implements [Origin].
func (o *origin) Get(ctx context.Context, address, accept string, old *Document, parse Parser) (doc *Document, err error) {
	header := http.Header{"Accept": {accept}}
	if old != nil && old.ETag != "" {
		header.Set("If-None-Match", old.ETag)
	} else if old != nil && old.Modified != "" {
		header.Set("If-Modified-Since", old.Modified)
	}
	err = o.get(ctx, metadataKind, address, header, func(response *http.Response) error {
		if response.StatusCode == http.StatusNotModified {
			doc = old
			return nil
		}
		body, err := io.ReadAll(io.LimitReader(response.Body, int64(o.policy.MaxMetadata)+1))
		if err != nil {
			return err
		}
		if len(body) > int(o.policy.MaxMetadata) {
			return o.Down("sends metadata of over %s; raise upstream.max_metadata in policy.toml", o.policy.MaxMetadata)
		}
		doc, err = parse(Page{body, response.Header.Get("Content-Type"), response.Request.URL})
		if err != nil {
			if errors.Is(err, ErrAbsent) {
				return err
			}
			return o.Down("sends what is not its format's metadata (%.200v); an instance admin should check its URL", err)
		}
		doc.ETag = response.Header.Get("Etag")
		// A time within the answer's own second could also be that of the next change.
		modified, _ := http.ParseTime(response.Header.Get("Last-Modified"))
		if sent, _ := http.ParseTime(response.Header.Get("Date")); !modified.IsZero() && modified.Before(sent) {
			doc.Modified = response.Header.Get("Last-Modified")
		}
		return nil
	})
	return doc, err
}

package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/granary/granary/index"
)

const (
	maxFailures     = 4  // attempts that the network or the server broke
	maxPostponed    = 30 // attempts that the server asked to have made later
	longestPause    = time.Minute
	maxRedirects    = 10
	maxProblemBytes = 1 << 20
)

// firstPause is the wait after one failure. It triples with each further one.
var firstPause = 100 * time.Millisecond

var defaultTransport = &http.Transport{
	Proxy:                 http.ProxyFromEnvironment,
	ForceAttemptHTTP2:     true,
	MaxIdleConnsPerHost:   32,
	IdleConnTimeout:       time.Minute,
	TLSHandshakeTimeout:   30 * time.Second,
	ResponseHeaderTimeout: 5 * time.Minute,
	ExpectContinueTimeout: 5 * time.Second,
}

// baseURL checks a registry's URL and returns it without a final slash.
func baseURL(text string) (string, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	switch {
	case err == nil && u.User != nil:
		return "", index.Errorf(index.Invalid, "the registry's URL %s holds credentials; give the token in GRANARY_TOKEN instead", u.Redacted())
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery != "" || u.Fragment != "":
		return "", index.Errorf(index.Invalid, "%q is not the URL of a registry; write it like https://packages.example.com", text)
	}
	u.Host = strings.ToLower(u.Host)
	return strings.TrimRight(u.String(), "/"), nil
}

// transient is a failure that another attempt may not meet.
type transient struct {
	error
	// postponed means that the server did nothing, and said to come back.
	postponed bool
	pause     time.Duration
}

func (t transient) Unwrap() error { return t.error }

// retry runs attempt until it ends in anything but a transient failure. Unless it
// is repeatable, it runs again only if the server did nothing.
func retry(ctx context.Context, repeatable bool, attempt func() error) error {
	failures, postponements := 0, 0
	backoff := firstPause
	for {
		err := attempt()
		failure, again := errors.AsType[transient](err)
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		if !again {
			return err
		}
		pause := failure.pause
		if failure.postponed {
			postponements++
		}
		if pause == 0 {
			failures++
			pause = backoff
			backoff *= 3
		}
		if !repeatable && !failure.postponed || failures >= maxFailures || postponements >= maxPostponed || pause > longestPause {
			return failure.error
		}
		select {
		case <-time.After(pause + rand.N(pause/4+1)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// exchange makes one attempt. A status outside 2xx becomes an error.
func exchange(transport http.RoundTripper, request *http.Request, token string) (*http.Response, error) {
	token = strings.TrimSpace(token)
	if token != "" {
		if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > unicode.MaxASCII-1 }) {
			return nil, index.Errorf(index.Invalid, "the token holds spaces or special characters; copy it again")
		}
		request.Header.Set("Authorization", "Bearer "+token)
	}
	request.Header.Set("User-Agent", "granary")
	if transport == nil {
		transport = defaultTransport
	}
	response, err := (&http.Client{Transport: transport, CheckRedirect: checkRedirect}).Do(request)
	if refusal, ok := errors.AsType[*index.Error](err); ok {
		return nil, refusal
	}
	if err != nil {
		if failure, ok := errors.AsType[*url.Error](err); ok {
			err = failure.Err
		}
		unreachable := index.Errorf(index.Unavailable, "cannot reach %s://%s: %w; check --registry, and that it is running",
			request.URL.Scheme, request.URL.Host, err)
		if _, final := errors.AsType[*tls.CertificateVerificationError](err); final {
			return nil, unreachable
		}
		return nil, transient{error: unreachable}
	}
	if response.StatusCode/100 == 2 {
		return response, nil
	}
	defer response.Body.Close()
	return nil, refusalOf(request, response)
}

// checkRedirect is stricter than net/http, which lets credentials follow to
// another port or a subdomain, and turns a redirected write into a read.
func checkRedirect(next *http.Request, earlier []*http.Request) error {
	first := earlier[0]
	elsewhere := next.URL.Scheme != first.URL.Scheme || !strings.EqualFold(next.URL.Host, first.URL.Host)
	switch {
	case len(earlier) >= maxRedirects:
		return index.Errorf(index.Unavailable, "%s redirects more than %d times; check the host's settings", first.URL, maxRedirects)
	case first.Method != http.MethodGet && (elsewhere || next.Method != first.Method):
		return index.Errorf(index.Invalid,
			"%s redirects to %s://%s, and a write follows no such redirect; give --registry the service's own URL",
			first.URL.Host, next.URL.Scheme, next.URL.Host)
	case elsewhere:
		next.Header.Del("Authorization")
	}
	return nil
}

var statusCodes = map[int]index.Code{
	http.StatusUnauthorized: index.Unauthenticated, http.StatusForbidden: index.Forbidden,
	http.StatusNotFound: index.NotFound, http.StatusConflict: index.Conflict, http.StatusGone: index.Gone,
	http.StatusRequestEntityTooLarge: index.TooLarge, http.StatusTooManyRequests: index.RateLimited,
}

func refusalOf(request *http.Request, response *http.Response) error {
	status := response.StatusCode
	var problem Problem
	err := json.NewDecoder(io.LimitReader(response.Body, maxProblemBytes)).Decode(&problem)
	if err != nil || problem.Code == "" || problem.Message == "" {
		problem = Problem{
			Code:    cmp.Or(statusCodes[status], index.Invalid),
			Message: request.Method + " " + request.URL.String() + " answered " + response.Status,
		}
		if status >= http.StatusInternalServerError {
			problem.Code = index.Unavailable
		} else if strings.Contains(request.URL.Path, "/api/v1/") {
			problem.Message += "; check that --registry is the granary service, not a static host"
		}
	}
	pause, told := retryAfter(response.Header.Get("Retry-After"))
	refusal := &index.Error{Code: problem.Code, Message: problem.Message, Scope: problem.Scope, RetryAfter: pause}
	switch {
	case problem.Code == index.ReadOnly:
		return refusal
	case status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable && told:
		return transient{error: refusal, postponed: true, pause: pause}
	case status == http.StatusRequestTimeout || status >= http.StatusInternalServerError && status != http.StatusNotImplemented:
		return transient{error: refusal}
	}
	return refusal
}

func retryAfter(header string) (pause time.Duration, told bool) {
	if seconds, err := strconv.ParseUint(header, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second, true
	}
	when, err := http.ParseTime(header)
	return max(0, time.Until(when)), err == nil
}

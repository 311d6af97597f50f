package signon

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/sync/singleflight"
)

const (
	skew = time.Minute // by which clocks may differ
	// keysLast is how long a key that was withdrawn may still pass.
	keysLast = time.Hour
	// Anyone can send an unknown key id, so the fetches that it causes are limited.
	fetchesInWindow = 3
	fetchWindow     = 10 * time.Second
)

var algorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.EdDSA,
}

// issuer checks the tokens of one OIDC issuer.
type issuer struct {
	url string
	log *slog.Logger

	known  atomic.Pointer[discovered]
	flight singleflight.Group
}

type discovered struct {
	provider *oidc.Provider
	keys     oidc.KeySet
	stale    time.Time
	metadata
}

// metadata is the part of a discovery document that the library does not keep.
type metadata struct {
	Keys   string   `json:"jwks_uri"`
	Scopes []string `json:"scopes_supported"`
	Claims []string `json:"claims_supported"`
}

// discover remembers no failure. What it knew goes on serving for a day while the issuer is down.
func (i *issuer) discover() (*discovered, error) {
	known := i.known.Load()
	if known != nil && time.Now().Before(known.stale) {
		return known, nil
	}
	fresh := i.flight.DoChan("", func() (any, error) {
		provider, err := oidc.NewProvider(oidc.ClientContext(context.Background(), httpClient()), i.url)
		var document metadata
		if err == nil {
			err = provider.Claims(&document)
		}
		if err != nil {
			return nil, unreachable(i.log, i.url, err)
		}
		client := &http.Client{Timeout: patience, Transport: new(sparing)}
		keys := oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), client), document.Keys)
		i.known.Store(&discovered{provider, keys, time.Now().Add(keysLast), document})
		return nil, nil
	})
	if known != nil && time.Since(known.stale) < 24*time.Hour {
		select {
		case <-fresh:
		case <-time.After(time.Second):
		}
	} else if result := <-fresh; result.Err != nil {
		return nil, result.Err
	}
	return i.known.Load(), nil
}

var errFetchedJustNow = errors.New("the keys were fetched a moment ago")

// sparing limits the fetches that succeed. Those that fail run one at a time.
type sparing struct {
	mutex   sync.Mutex
	since   time.Time
	fetches int
}

func (s *sparing) RoundTrip(request *http.Request) (*http.Response, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if time.Since(s.since) > fetchWindow {
		s.since = time.Now()
		s.fetches = 0
	}
	if s.fetches >= fetchesInWindow {
		return nil, errFetchedJustNow
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusOK {
		s.fetches++
	}
	return response, err
}

// watchedKeys keeps the cause of a failure, which the verifier turns into text.
type watchedKeys struct {
	oidc.KeySet
	fetching error
}

func (w *watchedKeys) VerifySignature(ctx context.Context, token string) ([]byte, error) {
	payload, err := w.KeySet.VerifySignature(ctx, token)
	if errors.Unwrap(err) != nil && !errors.Is(err, errFetchedJustNow) { // a bad signature wraps nothing
		w.fetching = err
	}
	return payload, err
}

// verify checks a token's signature, issuer, audience and times. A refusal names the claim.
func (i *issuer) verify(ctx context.Context, raw, audience string) (claims, error) {
	known, err := i.discover()
	if err != nil {
		return nil, err
	}
	keys := &watchedKeys{KeySet: known.keys}
	verifier := oidc.NewVerifier(i.url, keys, &oidc.Config{SupportedSigningAlgs: algorithms, SkipClientIDCheck: true, SkipExpiryCheck: true})
	token, err := verifier.Verify(ctx, raw)
	isAudience := func(given string) bool { return strings.TrimSuffix(given, "/") == strings.TrimSuffix(audience, "/") }
	var c claims
	if err == nil {
		err = token.Claims(&c)
	}
	switch {
	case keys.fetching != nil:
		return nil, unreachable(i.log, i.url, keys.fetching)
	case err != nil:
		return nil, refuse("the token does not bear the signature and the claim iss of %s", i.url)
	case !slices.ContainsFunc(token.Audience, isAudience):
		return nil, refuse("the token's claim aud must be %q", audience)
	case !wellFormedSubject(token.Subject):
		return nil, refuse("the token's claim sub is missing or malformed")
	}
	now := time.Now()
	if now.Add(-skew).After(c.time("exp")) {
		return nil, refuse("the token's claim exp is missing or has passed; get a new token")
	}
	for _, claim := range []string{"nbf", "iat"} {
		if ahead := c.time(claim).Sub(now); ahead > skew {
			return nil, refuse("the token's claim %s is %s ahead of this registry's clock", claim, ahead.Round(time.Second))
		}
	}
	return c, nil
}

// Package request is what every kind of route needs of an HTTP request: who sent it,
// and how a refusal is put on the wire.
package request

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// Authenticator finds out who sent a request.
type Authenticator struct {
	// Verify returns the caller that a credential stands for. address is the client's.
	Verify func(ctx context.Context, secret, address string) (*account.Caller, error)
	// Proxies are the ranges whose X-Forwarded-For is believed.
	Proxies []netip.Prefix
}

// Caller returns who sent a request: anonymous without a credential, and an error with a bad one.
func (a *Authenticator) Caller(r *http.Request) (*account.Caller, error) {
	address := a.Address(r)
	_, secret := Credential(r)
	if secret == "" {
		return &account.Caller{Address: address}, nil
	}
	caller, err := a.Verify(r.Context(), secret, address)
	if err != nil {
		return nil, err
	}
	caller.Address = address
	return caller, nil
}

// Credential reads the Authorization header as each client sends it: Bearer, bare (cargo),
// or Basic with the secret as the password or as the only part.
func Credential(r *http.Request) (user, secret string) {
	if user, password, basic := r.BasicAuth(); basic {
		if password == "" {
			return "", user
		}
		return user, password
	}
	header := strings.TrimSpace(r.Header.Get("Authorization"))
	if scheme, rest, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return "", strings.TrimSpace(rest)
	}
	return "", header
}

// Address returns the client's IP address: the last hop that is no trusted proxy.
func (a *Authenticator) Address(r *http.Request) string {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return r.RemoteAddr
	}
	address := peer.Addr().Unmap()
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		earlier, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil || !slices.ContainsFunc(a.Proxies, func(proxy netip.Prefix) bool { return proxy.Contains(address) }) {
			break
		}
		address = earlier.Unmap()
	}
	return address.String()
}

// Internal is the code of a failure that is the service's own.
const Internal index.Code = "internal"

var statuses = map[index.Code]int{
	index.Invalid: http.StatusBadRequest, index.TooLarge: http.StatusRequestEntityTooLarge,
	index.NotFound: http.StatusNotFound, index.Conflict: http.StatusConflict, index.Gone: http.StatusConflict,
	index.Unauthenticated: http.StatusUnauthorized, index.Forbidden: http.StatusForbidden,
	index.InsufficientScope: http.StatusForbidden, index.ApprovalRequired: http.StatusForbidden,
	index.SignatureRequired: http.StatusForbidden, index.ReadOnly: http.StatusForbidden,
	index.RateLimited: http.StatusTooManyRequests, index.Unavailable: http.StatusServiceUnavailable,
	index.Untrusted: http.StatusBadGateway, api.SecondFactorRequired: http.StatusUnauthorized,
}

// Refusal is an error as a client may see it.
type Refusal struct {
	*index.Error
	Status int
}

// Explain turns any error into a [Refusal]. One that is not meant for clients is logged,
// and replaced.
func Explain(log *slog.Logger, err error) Refusal {
	refusal, ok := errors.AsType[*index.Error](err)
	if tooLarge, over := errors.AsType[*http.MaxBytesError](err); over && !ok {
		message := "the request is over the limit of " + strconv.FormatInt(tooLarge.Limit, 10) + " bytes"
		refusal, ok = &index.Error{Code: index.TooLarge, Message: message}, true
	}
	if ok && statuses[refusal.Code] != 0 {
		return Refusal{refusal, statuses[refusal.Code]}
	}
	if !errors.Is(err, context.Canceled) {
		log.Error("a request failed", "error", err)
	}
	return Refusal{&index.Error{Code: Internal, Message: "the registry failed; its log says why"}, http.StatusInternalServerError}
}

// SetHeaders sets what goes with a refusal in any form.
func (r Refusal) SetHeaders(header http.Header) {
	if header.Set("Cache-Control", "private, no-store"); r.RetryAfter > 0 {
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(r.RetryAfter.Seconds()))))
	}
	header.Set("X-Content-Type-Options", "nosniff")
}

// WriteText answers with a refusal in plain text, and with the challenge that makes
// pip, go and git send their credentials.
func (r Refusal) WriteText(w http.ResponseWriter) {
	if r.SetHeaders(w.Header()); r.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Basic realm="granary"`)
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(r.Status)
	_, _ = w.Write([]byte(r.Message + "\n")) // the client may have left
}

// Package fair bounds what the clients of an HTTP server can hold, and shares it among them:
// connections, memory, time, and turns at costly work. The service and the mirror both use it.
//
// A client is an IPv4 address or an IPv6 /64. When something runs short, the client that
// holds the most of it gives way.
package fair

import (
	"context"
	"net/http"
	"net/netip"
	"time"
)

// Guard watches the requests of one server. Set its fields before the first.
type Guard struct {
	// Stall is how long a client may take over each 16 KiB that it sends, and each 256 KiB that it reads.
	Stall time.Duration
	// Connections is how many may be open. It counts once [Guard.Watch] is called.
	Connections int
	// Address, if set, tells the IP address behind a proxy.
	Address func(r *http.Request) string

	memory      memory
	answers     answers
	connections connections
}

// guardedRequest is one request under a guard.
type guardedRequest struct {
	guard       *Guard
	request     *http.Request
	reservation reservation
}

type requestKey struct{}

// Serve has a handler answer a request, within the guard's limits.
func (g *Guard) Serve(w http.ResponseWriter, r *http.Request, handler http.Handler) {
	req := &guardedRequest{guard: g, request: r}
	defer req.releaseMemory()
	writer := &pacedWriter{ResponseWriter: w, guard: g, multiplexed: r.ProtoMajor > 1}
	defer writer.extendDeadline() // for what the server still has to flush

	// A copy: the server must still see its own body, or it would hold a refusal back to read more of that.
	r = r.WithContext(context.WithValue(r.Context(), requestKey{}, req))
	if r.ContentLength != 0 {
		body := &pacedBody{ReadCloser: r.Body, control: http.NewResponseController(w), stall: g.Stall}
		body.extendDeadline() // for a body that nobody reads but the server, to drain it
		r.Body = body
	}
	handler.ServeHTTP(writer, r)
}

func (req *guardedRequest) client() string {
	if req.guard.Address != nil {
		return Client(req.guard.Address(req.request))
	}
	return Client(req.request.RemoteAddr)
}

// Client is whom an IP address counts as, with or without its port. One subscriber has a whole IPv6 /64.
func Client(address string) string {
	if withPort, err := netip.ParseAddrPort(address); err == nil {
		address = withPort.Addr().Unmap().String()
	}
	if ip, err := netip.ParseAddr(address); err == nil && ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().String()
	}
	return address
}

type clientKey struct{}

// clientOf is "" for the server's own work.
func clientOf(ctx context.Context) string {
	if req, guarded := ctx.Value(requestKey{}).(*guardedRequest); guarded {
		return req.client()
	}
	client, _ := ctx.Value(clientKey{}).(string)
	return client
}

// OnBehalf returns work, a context that outlives a request, with its turns counted against that request's client.
func OnBehalf(work, request context.Context) context.Context {
	return context.WithValue(work, clientKey{}, clientOf(request))
}

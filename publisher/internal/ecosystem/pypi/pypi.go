// Package pypi is the upload route of twine and uv, the redirects that the simple API asks of a
// server, and how a cache reads that API.
package pypi

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/granary/granary/index"
	pypiformat "github.com/granary/granary/index/format/pypi"
	"github.com/granary/granary/publisher/internal/ecosystem"
	"github.com/granary/granary/publisher/internal/http/request"
)

var rules pypiformat.Format

// New returns the ecosystem.
func New() ecosystem.Ecosystem {
	newRoutes := func(service *ecosystem.Service) ecosystem.Routes { return &routes{service} }
	return ecosystem.Ecosystem{Format: rules.Name(), NewRoutes: newRoutes, Upstream: registries{}}
}

type routes struct{ service *ecosystem.Service }

// Serve implements [ecosystem.Routes].
func (r *routes) Serve(call *ecosystem.Call) error {
	switch {
	case call.Reads():
		if location := properPlace(call.Path); location != "" {
			// Relative, so that it holds behind a proxy that adds a prefix.
			call.W.Header().Set("Location", location)
			call.W.WriteHeader(http.StatusMovedPermanently)
			return nil
		}
		return call.Read()
	case call.R.Method == http.MethodPost && strings.TrimSuffix(call.Path, "/") == "legacy":
		return r.upload(call)
	default:
		return index.Errorf(index.Invalid, "this is not the URL for uploads; use %s/%s/pypi/legacy/", r.service.PublicURL, call.Index)
	}
}

// properPlace returns where a page is, if path is another spelling or lacks the final
// slash that the page's relative links need. It does not tell whether the page exists.
func properPlace(path string) string {
	if path == "simple" {
		return "simple/"
	}
	rest, isPage := strings.CutPrefix(path, "simple/")
	name, _, slashed := strings.Cut(rest, "/")
	if !isPage || slashed && name == rules.Key(name) || rules.Route(path).Package == "" {
		return ""
	}
	if slashed {
		return "../" + rules.Key(name) + "/"
	}
	return rules.Key(name) + "/"
}

// Refuse implements [ecosystem.Routes].
func (*routes) Refuse(call *ecosystem.Call, refusal request.Refusal) {
	call.Drain()
	if !strings.HasPrefix(call.R.UserAgent(), "twine/") || !refuseInStatusLine(call.W, refusal) {
		refusal.WriteText(call.W)
	}
}

// refuseInStatusLine puts the message where twine shows it. net/http has no other way
// to set that text than to give up the connection, and HTTP/2 has no such text.
func refuseInStatusLine(w http.ResponseWriter, refusal request.Refusal) bool {
	const patience = 10 * time.Second
	connection, out, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return false
	}
	defer connection.Close()
	if observer, ok := w.(interface{ NoteStatus(int) }); ok {
		observer.NoteStatus(refusal.Status)
	}
	header, body := w.Header(), refusal.Message+"\n"
	refusal.SetHeaders(header)
	header.Set("Content-Type", "text/plain; charset=utf-8")
	// A failure to write means that the client has left.
	_ = connection.SetDeadline(time.Now().Add(patience))
	fmt.Fprintf(out, "HTTP/1.1 %d %s\r\nConnection: close\r\nContent-Length: %d\r\n",
		refusal.Status, ecosystem.HeaderText(refusal.Message), len(body))
	_ = header.Write(out)
	fmt.Fprint(out, "\r\n", body)
	_ = out.Flush()
	return true
}

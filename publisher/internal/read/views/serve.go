package views

import (
	"errors"
	"io/fs"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Request is a read of a path under /INDEX/.
type Request struct {
	W      http.ResponseWriter
	R      *http.Request
	Format string // the first element of the path
	Path   string // what follows it, decoded once
	// Caller may be nil for a public index.
	Caller *account.Caller
}

func (r *Request) treePath() string {
	if r.Path == "" {
		return r.Format
	}
	return r.Format + "/" + r.Path
}

// answerKey has the index and not its name, which a later one may take.
type answerKey struct {
	index *sequencer.Index
	path  string
}

// answer is what a path of an index comes to: a rendered document, or a file in the tree of
// one of its family.
type answer struct {
	response *site.Response
	weight   int
	located

	changes *atomic.Uint64 // the counter of its package
	stamp   [3]uint64
	until   time.Time // zero if no upstream had a say
}

func (v *Views) stamp(changes *atomic.Uint64) [3]uint64 {
	return [3]uint64{v.settingsChanges.Load(), v.cache.Epoch(), changes.Load()}
}

// Serve answers a read of an index that the caller may read.
func (v *Views) Serve(call *Request, x *sequencer.Index) error {
	err := v.serve(call, x)
	if errors.Is(err, fs.ErrNotExist) && index.CodeOf(err) == "" {
		return index.Errorf(index.NotFound, "not found")
	}
	return err
}

func (v *Views) serve(call *Request, x *sequencer.Index) error {
	ctx := call.R.Context()
	settings := x.Settings()
	if settings.Private {
		inherited := !call.Caller.CoversIndex(x.Name)
		if inherited {
			call.W.Header().Set(index.InheritedHeader, "true")
		}
		if inherited && isFile(call) {
			return v.throughHeirs(ctx, call.Caller, x, func(family access.Family) error { return v.serveFamily(call, family) })
		}
	}
	if len(settings.Bases) == 0 && !settings.Partial() {
		return x.Site().Serve(call.W, call.R, settings, call.treePath())
	}
	family, err := v.access.Family(ctx, x)
	if err != nil {
		return err
	}
	return v.serveFamily(call, family)
}

// isFile reports whether a path is that of a released file, however it is spelled.
func isFile(call *Request) bool {
	f, _ := formats.Named(call.Format)
	protocol, native := f.(format.Protocol)
	return call.Format == "v1" && strings.HasPrefix(call.Path, "blobs/") ||
		native && protocol.Route(strings.TrimSuffix(call.Path, "/")).Artifact
}

func (v *Views) serveFamily(call *Request, family access.Family) error {
	if call.Format == "v1" {
		return v.serveSigned(call, family)
	}
	top, settings := family.Members[0], family.Settings[family.Top]
	key := answerKey{top, strings.TrimSuffix(call.treePath(), "/")}
	if a := v.answers.Get(key); a != nil && a.stamp == v.stamp(a.changes) && (a.until.IsZero() || time.Now().Before(a.until)) {
		if a.response != nil && !a.until.IsZero() {
			v.cache.CountHit()
		}
		return v.send(call, settings, a, key.path)
	}
	f, _ := formats.Named(call.Format)
	protocol, native := f.(format.Protocol)
	if !native {
		return top.Site().Serve(call.W, call.R, settings, call.treePath())
	}
	if relayer, relays := v.cache.Protocol(f.Name()).(upstream.Relayer); relays && strings.HasPrefix(call.Path, relayer.RelayPrefix()) {
		return v.serveRelayed(call, family, f, relayer)
	}
	route := protocol.Route(strings.TrimSuffix(call.Path, "/"))
	if route.ContentType == "" {
		return fs.ErrNotExist
	}
	changes := v.changesOf(index.IDOf(f, route.Package))
	if route.Listing {
		changes = &v.listingChanges
	}
	l, stamp := &lookup{Views: v, family: family, format: f, name: route.Package}, v.stamp(changes)
	a, err := l.compute(call.R.Context(), route, key.path)
	if err != nil {
		return err
	}
	a.changes, a.stamp, a.until = changes, stamp, l.until
	if !a.fetched {
		v.answers.Put(key, a, a.weight+len(key.path))
	}
	return v.send(call, settings, a, key.path)
}

func (v *Views) send(call *Request, top *index.Settings, a *answer, treePath string) error {
	if a.response != nil {
		a.response.ServeHTTP(call.W, call.R)
		return nil
	}
	holder := a.holder.Settings()
	if holder.Partial() {
		v.cache.Served(holder.Name, a.file.SHA256, a.fetched)
	}
	if holder.Private == top.Private && holder.Volatile == top.Volatile {
		return a.holder.Site().Serve(call.W, call.R, holder, treePath)
	}
	content, err := a.holder.Site().Tree().Open(call.R.Context(), treePath)
	if err != nil {
		return err
	}
	defer content.Close()
	site.ServeContent(call.W, call.R,
		site.HeadersFor(&index.Settings{Private: top.Private, Volatile: top.Volatile || holder.Volatile}, treePath), content)
	return nil
}

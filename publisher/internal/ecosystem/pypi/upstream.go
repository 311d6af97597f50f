package pypi

import (
	"context"
	"errors"
	"strings"

	"github.com/granary/granary/publisher/internal/read/upstream"
)

// Only the JSON form has sizes and times everywhere.
const simpleTypes = "application/vnd.pypi.simple.v1+json, application/vnd.pypi.simple.v1+html;q=0.2, text/html;q=0.1"

const metadataSuffix = ".metadata"

// registries implements [upstream.Protocol] and [upstream.NameLister].
type registries struct{}

func (registries) Traits() upstream.Traits {
	return upstream.Traits{Format: rules.Name(), TokenUser: "__token__", AskByKey: true, Inspect: true, DerivedSuffix: metadataSuffix}
}

// askSimple asks for a page of the simple API. The URL may be the one that pip takes, or
// the one above it.
func askSimple(
	ctx context.Context, from upstream.Origin, rest string, old *upstream.Document, parse upstream.Parser,
) (*upstream.Document, error) {
	if !strings.HasSuffix(from.BaseURL(), "simple") {
		if doc, err := from.Get(ctx, from.BaseURL()+"/simple/"+rest, simpleTypes, old, parse); !errors.Is(err, upstream.ErrAbsent) {
			return doc, err
		}
	}
	return from.Get(ctx, from.BaseURL()+"/"+rest, simpleTypes, old, parse)
}

func (registries) Versions(ctx context.Context, from upstream.Origin, name string, old *upstream.Document) (*upstream.Document, error) {
	return askSimple(ctx, from, name+"/", old, func(p upstream.Page) (*upstream.Document, error) { return parseProject(name, p) })
}

func (registries) Names(ctx context.Context, from upstream.Origin) (*upstream.Document, error) {
	return askSimple(ctx, from, "", nil, parseProjects)
}

var _ upstream.NameLister = registries{}

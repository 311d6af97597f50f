package views

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// lookup is one package being looked for in one family.
type lookup struct {
	*Views
	family access.Family
	format format.Format
	name   string
	// version narrows the search for a file. It is needed where releases share a file's name.
	version string

	offers map[string]upstream.Package // by the caches that were asked
	until  time.Time                   // of the first offer to expire; zero if there was none
	outage error
}

// resolve finds the indexes that supply the package. If a file is named, a cache that holds
// it does not ask its upstream.
func (l *lookup) resolve(ctx context.Context, file string) ([]view.Part, error) {
	l.offers = map[string]upstream.Package{}
	return l.family.Resolve(l.format, l.name, func(indexName string) (*index.Record, error) {
		x := l.family.Member(indexName)
		if !l.family.Settings[indexName].Partial() {
			return x.Tip().Record(index.IDOf(l.format, l.name))
		}
		// A package that the cache has served already is no secret, and someone relies on it.
		if inside, err := l.underOwnPackage(); inside || err != nil {
			if signed, failed := l.cache.Recorded(x, l.format, l.name); signed == nil || err != nil {
				return nil, cmp.Or(err, failed)
			}
		}
		if file != "" {
			if signed, err := l.cache.Recorded(x, l.format, l.name); err != nil ||
				upstream.Stored(signed, upstream.Wanted{Version: l.version, Name: file}) != nil {
				return signed, err
			}
		}
		offer, err := l.cache.Package(ctx, x, l.format, l.name, upstream.Wanted{Version: l.version, Name: file})
		l.offers[indexName] = offer
		if l.until.IsZero() || offer.Until.Before(l.until) {
			l.until = offer.Until
		}
		l.outage = cmp.Or(l.outage, offer.Outage)
		return offer.Record, err
	})
}

func (l *lookup) absent() error {
	if !view.FilterOf(l.family.Settings[l.family.Top]).AdmitsName(l.format, l.name) {
		return l.refused("")
	}
	return index.Errorf(index.NotFound, "not found")
}

func (l *lookup) refused(version string) error {
	return index.Errorf(index.NotFound, "the allow and deny lists of the index %s refuse %s; ask its owner",
		l.family.Top, strings.TrimSpace(l.name+" "+version))
}

// located is a file that an index holds.
type located struct {
	holder  *sequencer.Index
	file    *index.File
	fetched bool // by this look-up
}

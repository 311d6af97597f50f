package gomod

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/module"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

var sumDBPath = regexp.MustCompile(`^(latest|tile/\d+/(\d+|data)(/x\d{3})*/\d{3}(\.p/\d+)?|lookup/[\w.~!/+-]+@[\w.!+-]+)$`)

func (proxies) RelayPrefix() string { return "sumdb/" }

// Relay answers for a checksum database that the policy names. go checks the database's signature itself.
func (p proxies) Relay(ctx context.Context, rest string, through upstream.Relay) ([]byte, error) {
	name, file, _ := strings.Cut(rest, "/")
	if escaped, isLookup := strings.CutPrefix(file, "lookup/"); isLookup {
		if err := checkPublic(ctx, escaped, through); err != nil {
			return nil, err
		}
	}
	i := slices.IndexFunc(p.sumDBs, func(database policy.SumDB) bool { return database.Name == name })
	switch {
	case i >= 0 && file == "supported":
		return []byte{}, nil
	case i < 0 || !sumDBPath.MatchString(file) || path.Clean(file) != file:
		return nil, nil
	}
	from := through.Origin(strings.TrimRight(p.sumDBs[i].URL, "/"))
	q := upstream.Question{Key: p.RelayPrefix() + rest, Lifetime: upstream.Forever}
	if file == "latest" {
		q.Lifetime = upstream.Brief
	}
	q.Ask = func(ctx context.Context, old *upstream.Document) (*upstream.Document, error) {
		return from.Get(ctx, from.BaseURL()+"/"+file, "*/*", old, verbatim)
	}
	doc, err := from.Answer(ctx, q)
	if errors.Is(err, upstream.ErrAbsent) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return doc.Body, nil
}

func verbatim(p upstream.Page) (*upstream.Document, error) {
	return &upstream.Document{Body: p.Body}, nil
}

// checkPublic lets only the modules that an upstream supplies be named to a checksum database.
func checkPublic(ctx context.Context, escaped string, through upstream.Relay) error {
	escapedName, escapedVersion, _ := strings.Cut(escaped, "@")
	name, err := module.UnescapePath(escapedName)
	if err != nil {
		return fs.ErrNotExist
	}
	version, err := module.UnescapeVersion(escapedVersion)
	if err != nil {
		return fs.ErrNotExist
	}
	public, err := through.FromUpstream(ctx, name, version+".mod")
	if err != nil || public {
		return err
	}
	return index.Errorf(index.NotFound, "%s is this registry's own, and is not named to a checksum database; add it to GONOSUMDB", name)
}

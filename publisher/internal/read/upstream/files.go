package upstream

import (
	"context"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	// An archive is opened for its summary and requirements up to this size. A download waits for that.
	inspectUpTo = 32 << 20
)

var algorithms = map[string]func() hash.Hash{
	"sha512": sha512.New, "sha384": sha512.New384, "sha256": sha256.New, "sha224": sha256.New224, "sha1": sha1.New, "md5": md5.New,
}

// digests returns what is known of a file's content, by algorithm.
func digests(file *index.File) map[string]string {
	known := map[string]string{}
	for algorithm, digest := range file.Hashes {
		if algorithms[algorithm] != nil {
			known[algorithm] = digest
		}
	}
	if file.SHA256 != "" {
		known["sha256"] = string(file.SHA256)
	}
	return known
}

// contradiction returns a digest that two files both have and disagree on, as each spells it.
func contradiction(a, b *index.File) (first, second string, found bool) {
	ofA := digests(a)
	ofB := digests(b)
	for _, algorithm := range slices.Backward(slices.Sorted(maps.Keys(ofA))) {
		if ofB[algorithm] != "" && ofA[algorithm] != ofB[algorithm] {
			return algorithm + ":" + ofA[algorithm], algorithm + ":" + ofB[algorithm], true
		}
	}
	return "", "", false
}

// Stored returns a file of a record if the index holds its content, else nil.
func Stored(record *index.Record, wanted Wanted) *index.File {
	if release, file := wanted.In(record); file != nil && release.State != index.Revoked && !file.Evicted {
		return file
	}
	return nil
}

func (p Package) stored(wanted Wanted) (*index.File, error) {
	signed, err := p.origin.Recorded(p.origin.x, p.format, p.Record.Name)
	return Stored(signed, wanted), err
}

// Fetch returns a file of the package as the index records it, having fetched it if need
// be. However many ask at once, it is fetched once.
func (p Package) Fetch(ctx context.Context, wanted Wanted) (*index.File, error) {
	o, name := p.origin, wanted.Name
	if o == nil {
		return nil, index.Errorf(index.NotFound, "%s was pruned, and the index has no upstream for it any more", name)
	}
	if _, native := p.format.(format.Protocol); native {
		wanted.Version = "" // so that all who ask share one flight
	}
	if file, err := p.stored(wanted); file != nil || err != nil {
		return file, err
	}
	key := o.x.Name + " file " + o.documentOf(p.format, p.Record.Name) + " " + wanted.Version + " " + name
	select {
	case answer := <-o.once(ctx, key, func(ctx context.Context) (any, error) { return nil, p.fetch(ctx, wanted) }):
		if answer.Err != nil {
			o.count(fileKind, failed)
			return nil, answer.Err
		}
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	o.count(fileKind, miss)
	file, err := p.stored(wanted)
	if file == nil && err == nil {
		err = o.Down("gave %s, and it was pruned at once; try again", name)
	}
	return file, err
}

// FetchAll records each release that admits passes and the history lacks. granary's own
// client chooses among signed releases only, so it cannot ask for them one by one.
func (p Package) FetchAll(ctx context.Context, admits func(version string) bool) error {
	const atOnce = 8
	group := new(errgroup.Group)
	group.SetLimit(atOnce)
	for _, release := range p.Record.Releases {
		if release.State != index.Revoked && release.Files[0].Serial == 0 && admits(release.Version) {
			group.Go(func() error {
				_, err := p.Fetch(ctx, Wanted{release.Version, release.Files[0].Name})
				return err
			})
		}
	}
	return group.Wait()
}

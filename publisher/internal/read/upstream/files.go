package upstream

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/gomod"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	metadataSuffix = ".metadata"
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
	ofA, ofB := digests(a), digests(b)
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
	select {
	case answer := <-o.once(ctx, o.x.Name+" file "+documentOf(p.format, p.Record.Name)+" "+wanted.Version+" "+name, func(ctx context.Context) (any, error) { return nil, p.fetch(ctx, wanted) }):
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
		err = o.down("gave %s, and it was pruned at once; try again", name)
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

// haul is the files of one release on their way into the index.
type haul struct {
	Package
	offer   *index.Release
	release index.Release // what is recorded
	blobs   []*blob.Staged
}

func (p Package) fetch(ctx context.Context, wanted Wanted) error {
	o, name := p.origin, wanted.Name
	if file, err := p.stored(wanted); file != nil || err != nil {
		return err
	}
	if o.registry.Writable(ctx) != nil {
		return index.Errorf(index.Unavailable, "%s is not in the cache, and the registry is read-only for now; try later", name)
	}
	// Metadata that came out of a wheel comes out of it again.
	offer, _ := Wanted{wanted.Version, strings.TrimSuffix(name, metadataSuffix)}.In(p.offered.record())
	if offer == nil || offer.State == index.Revoked {
		return cmp.Or(p.Outage, index.Errorf(index.NotFound, "%s was pruned from the cache, and the upstream no longer has it", name))
	}
	h := &haul{Package: p, offer: offer, release: *offer}
	h.release.Files = nil
	defer func() {
		for _, staged := range h.blobs {
			staged.Discard()
		}
	}()
	err := h.gather(ctx, name)
	if errors.Is(err, errAbsent) && o.Format == "go" { // its files are not listed, but guessed
		return index.Errorf(index.NotFound, "the upstream has no %s of %s", name, p.Record.Name)
	} else if errors.Is(err, errAbsent) {
		return o.down("lists %s, but does not serve it", name)
	} else if err != nil {
		o.registry.Log.Warn("fetching from an upstream failed", "index", o.x.Name, "file", name, "error", err)
		return err
	}
	return h.commit(ctx)
}

func (h *haul) gather(ctx context.Context, name string) error {
	if _, native := h.format.(format.Protocol); !native {
		for _, file := range h.offer.Files {
			if err := h.download(ctx, file); err != nil {
				return err
			}
		}
		return nil
	}
	err := errAbsent
	if file := h.offer.File(name); file != nil {
		err = h.download(ctx, *file)
	}
	if wheel, companion := strings.CutSuffix(name, metadataSuffix); companion && err != nil {
		return h.metadataFromWheel(ctx, *h.offer.File(wheel))
	}
	if err != nil {
		return err
	}
	return h.describe(false)
}

// metadataFromWheel keeps the promise of a page whose upstream does not.
func (h *haul) metadataFromWheel(ctx context.Context, wheel index.File) error {
	stored, err := h.stored(Wanted{Name: wheel.Name})
	if stored != nil {
		var content io.ReadCloser
		if content, err = h.origin.registry.Blobs.Read(ctx, stored.SHA256); err == nil {
			defer content.Close()
			err = h.receive(wheel, content)
		}
	} else if err == nil {
		err = h.download(ctx, wheel)
	}
	if err == nil {
		err = h.describe(true)
	}
	if err == nil && h.release.File(wheel.Name+metadataSuffix) == nil {
		err = h.origin.down("lists metadata for %s that it does not serve, and that the wheel does not hold", wheel.Name)
	}
	return err
}

func (h *haul) download(ctx context.Context, file index.File) error {
	o := h.origin
	link, err := o.link(ctx, h.offered, h.offer, file)
	if err != nil {
		return err
	}
	// Some hosts label any gzip file as encoded, and the bytes must stay as they are.
	err = o.get(ctx, fileKind, link, http.Header{"Accept-Encoding": {"identity"}}, func(response *http.Response) error { return h.receive(file, response.Body) })
	if errors.Is(err, errAbsent) && o.Format == Granary {
		return o.inheritedFile(ctx, h.offered.Record, file, func(content io.Reader) error { return h.receive(file, content) })
	}
	return err
}

func (o *origin) link(ctx context.Context, doc *document, release *index.Release, file index.File) (string, error) {
	switch o.Format {
	case "cargo":
		return o.crateLink(ctx, doc.Record.Name, release.Version, file.SHA256)
	case "go":
		return o.goLink(doc.Record.Name, file.Name)
	case Granary:
		return o.URL + "/" + index.BlobPath(file.SHA256), nil
	default:
		return doc.Links[file.Name], nil
	}
}

// receive spools content, and takes it in if it is what the upstream listed.
func (h *haul) receive(offered index.File, content io.Reader) error {
	o := h.origin
	hashers := map[string]hash.Hash{}
	wanted := digests(&offered)
	if h.format.Name() == "npm" { // lockfiles hold either
		wanted["sha512"], wanted["sha1"] = "", ""
	}
	for algorithm := range wanted {
		if algorithm != "sha256" {
			hashers[algorithm] = algorithms[algorithm]()
			content = io.TeeReader(content, hashers[algorithm])
		}
	}
	staged, err := blob.Stage(o.registry.TempDir, content, int64(o.policy.MaxFile))
	if index.CodeOf(err) == index.TooLarge {
		return o.down("has %s at over %s; raise upstream.max_file in policy.toml", offered.Name, o.policy.MaxFile)
	} else if err != nil {
		return sequencer.Unavailable(err)
	}
	file := offered
	file.Size, file.SHA256, file.Hashes = staged.Size, staged.Digest, map[string]string{}
	maps.Copy(file.Hashes, offered.Hashes)
	for algorithm, hasher := range hashers {
		file.Hashes[algorithm] = hex.EncodeToString(hasher.Sum(nil))
	}
	if listed, actual, found := contradiction(&offered, &file); found {
		staged.Discard()
		return index.Errorf(index.Untrusted, "the %s upstream of the index %s lists %s as %s, but sent %s; it was refused, so try later or tell the upstream's operator", o.Format, o.x.Name, file.Name, listed, actual)
	}
	h.release.Files, h.blobs = append(h.release.Files, file), append(h.blobs, staged)
	return nil
}

// describe adds what only the file just received can say.
func (h *haul) describe(whateverItsSize bool) error {
	o, file, staged := h.origin, &h.release.Files[0], h.blobs[0]
	upload := format.Upload{Name: file.Name, Content: staged, Size: staged.Size, SHA256: staged.Digest, Limits: o.registry.Policy.Limits.Archive()}
	upload.Limits.Upload = int64(o.policy.MaxFile)
	if o.Format == "go" {
		described, sum, err := gomod.ReadProxied(h.Record.Name, h.offer.Version, upload)
		if err != nil {
			return o.down("sent a %s that go cannot use (%v)", file.Name, err)
		}
		file.Hashes[gomod.SumHash] = sum
		h.release.Dependencies, h.release.Compiler, h.release.Manifest = described.Dependencies, described.Compiler, described.Manifest
		return nil
	}
	if o.Format != "pypi" && o.Format != "cargo" || file.Role != index.Archive || staged.Size > inspectUpTo && !whateverItsSize {
		return nil
	}
	pkg, err := format.Inspect(h.format, upload)
	if err != nil {
		return nil //nolint:nilerr // installers take much that nobody could publish today
	}
	h.release.Summary, h.release.License, file.Dependencies = pkg.Release.Summary, pkg.Release.License, pkg.Release.Files[0].Dependencies
	if len(h.release.Manifest) == 0 {
		h.release.Manifest = pkg.Release.Manifest
	}
	published := file.Time
	for _, derived := range pkg.Derived {
		listed := cmp.Or(h.offer.File(derived.Name), &index.File{Name: derived.Name, Role: derived.Role, Time: published})
		if err := h.receive(*listed, bytes.NewReader(derived.Data)); err != nil && index.CodeOf(err) != index.Untrusted {
			return err
		}
	}
	return nil
}

// commit records the files in the index's history, unless that knows them as other content.
func (h *haul) commit(ctx context.Context) error {
	o, name := h.origin, h.Record.Name
	signed, err := o.Recorded(o.x, h.format, name)
	if err != nil {
		return err
	}
	for _, file := range h.release.Files {
		if recorded := fileOf(h.format, signed, h.offer.Version, file.Name); recorded != nil && recorded.SHA256 != file.SHA256 {
			offered, known, _ := contradiction(&file, recorded)
			return o.reportChange(ctx, signed, Wanted{h.offer.Version, file.Name}, offered, known)
		}
		err := o.write(ctx, `INSERT INTO upstream_files (index_name, digest, package, used) VALUES (?, ?, ?, ?)
			ON CONFLICT (index_name, digest, package) DO UPDATE SET used = excluded.used`, o.x.Name, string(file.SHA256), index.IDOf(h.format, name).String(), time.Now().Unix())
		if err != nil {
			return err
		}
	}
	ops := []index.Op{{Kind: index.Publish, Format: h.format.Name(), Name: name, Version: h.offer.Version, By: index.System, Release: &h.release}}
	if signed.Release(h.format, h.offer.Version) == nil {
		ops = append(ops, stateOps(h.format, h.offered.Record, &index.Record{Name: name}, &index.Release{Version: h.offer.Version, State: index.Live})...)
	}
	_, err = o.x.Submit(ctx, sequencer.Write{Ops: ops, Blobs: h.blobs})
	if index.CodeOf(err) == index.Invalid && len(ops) > 1 { // a tag or reason that no index may hold
		_, err = o.x.Submit(ctx, sequencer.Write{Ops: ops[:1], Blobs: h.blobs})
	}
	if code := index.CodeOf(err); code != "" && code != index.Unavailable { // not the asker's fault
		return o.down("has a release that cannot be recorded: %v", err)
	}
	return err
}

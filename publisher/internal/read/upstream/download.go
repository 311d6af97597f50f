package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// download is the files of one release on their way into the index.
type download struct {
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
	if o.writable(ctx) != nil {
		return index.Errorf(index.Unavailable, "%s is not in the cache, and the registry is read-only for now; try later", name)
	}
	// A file that came out of an archive comes out of it again.
	archive, _ := o.Traits(p.format.Name()).archiveOf(name)
	offer, _ := Wanted{wanted.Version, archive}.In(p.offered.record())
	if offer == nil || offer.State == index.Revoked {
		return cmp.Or(p.Outage, index.Errorf(index.NotFound, "%s was pruned from the cache, and the upstream no longer has it", name))
	}
	d := &download{Package: p, offer: offer, release: *offer}
	d.release.Files = nil
	defer func() {
		for _, staged := range d.blobs {
			staged.Discard()
		}
	}()
	err := d.gather(ctx, name)
	if errors.Is(err, ErrAbsent) && o.probes() { // its files are not listed, but guessed
		return index.Errorf(index.NotFound, "the upstream has no %s of %s", name, p.Record.Name)
	} else if errors.Is(err, ErrAbsent) {
		return o.Down("lists %s, but does not serve it", name)
	} else if err != nil {
		o.log.Warn("fetching from an upstream failed", "index", o.x.Name, "file", name, "error", err)
		return err
	}
	return d.commit(ctx)
}

func (d *download) gather(ctx context.Context, name string) error {
	if _, native := d.format.(format.Protocol); !native {
		for _, file := range d.offer.Files {
			if err := d.get(ctx, file); err != nil {
				return err
			}
		}
		return nil
	}
	err := ErrAbsent
	if file := d.offer.File(name); file != nil {
		err = d.get(ctx, *file)
	}
	if archive, derived := d.traits().archiveOf(name); derived && err != nil {
		return d.derive(ctx, name, *d.offer.File(archive))
	}
	if err != nil {
		return err
	}
	return d.describe(false)
}

func (d *download) traits() Traits { return d.origin.Traits(d.format.Name()) }

// archiveOf returns the name of the archive that a file comes out of, or else the file's own.
func (t Traits) archiveOf(name string) (archive string, derived bool) {
	if t.DerivedSuffix == "" {
		return name, false
	}
	return strings.CutSuffix(name, t.DerivedSuffix)
}

// derive takes a file out of its archive, to keep the promise of a listing whose upstream does not.
func (d *download) derive(ctx context.Context, name string, archive index.File) error {
	if err := d.getArchive(ctx, archive); err != nil {
		return err
	}
	if err := d.describe(true); err != nil {
		return err
	}
	if d.release.File(name) == nil {
		return d.origin.Down("lists metadata for %s that it does not serve, and that the archive does not hold", archive.Name)
	}
	return nil
}

// getArchive asks the upstream only if the cache lacks it.
func (d *download) getArchive(ctx context.Context, archive index.File) error {
	stored, err := d.stored(Wanted{Name: archive.Name})
	if err != nil {
		return err
	}
	if stored == nil {
		return d.get(ctx, archive)
	}
	content, err := d.origin.blobs.Read(ctx, stored.SHA256)
	if err != nil {
		return err
	}
	defer content.Close()
	return d.receive(archive, content)
}

func (d *download) get(ctx context.Context, file index.File) error {
	o := d.origin
	link, err := o.link(ctx, d.offered, d.offer, file)
	if err != nil {
		return err
	}
	// Some hosts label any gzip file as encoded, and the bytes must stay as they are.
	err = o.get(ctx, fileKind, link, http.Header{"Accept-Encoding": {"identity"}}, func(response *http.Response) error {
		return d.receive(file, response.Body)
	})
	if errors.Is(err, ErrAbsent) && o.Format == Granary {
		return o.inheritedFile(ctx, d.offered.Record, file, func(content io.Reader) error { return d.receive(file, content) })
	}
	return err
}

func (o *origin) link(ctx context.Context, doc *Document, release *index.Release, file index.File) (string, error) {
	if o.Format == Granary {
		return o.URL + "/" + index.BlobPath(file.SHA256), nil
	}
	if linker, links := o.protocol.(Linker); links {
		return linker.Link(ctx, o, doc.Record.Name, release.Version, file)
	}
	return doc.Links[file.Name], nil
}

// receive spools content, and takes it in if it is what the upstream listed.
func (d *download) receive(offered index.File, content io.Reader) error {
	o := d.origin
	hashers := map[string]hash.Hash{}
	wanted := digests(&offered)
	for _, algorithm := range d.traits().Digests {
		wanted[algorithm] = ""
	}
	for algorithm := range wanted {
		if algorithm != "sha256" {
			hashers[algorithm] = algorithms[algorithm]()
			content = io.TeeReader(content, hashers[algorithm])
		}
	}
	staged, err := blob.Stage(o.tempDir, content, int64(o.policy.MaxFile))
	if index.CodeOf(err) == index.TooLarge {
		return o.Down("has %s at over %s; raise upstream.max_file in policy.toml", offered.Name, o.policy.MaxFile)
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
		return index.Errorf(index.Untrusted, "the %s upstream of the index %s lists %s as %s, but sent %s; "+
			"it was refused, so try later or tell the upstream's operator", o.Format, o.x.Name, file.Name, listed, actual)
	}
	d.release.Files = append(d.release.Files, file)
	d.blobs = append(d.blobs, staged)
	return nil
}

// describe adds what only the file just received can say.
func (d *download) describe(whateverItsSize bool) error {
	o, file, staged := d.origin, &d.release.Files[0], d.blobs[0]
	upload := format.Upload{Name: file.Name, Content: staged, Size: staged.Size, SHA256: staged.Digest, Limits: o.archives}
	upload.Limits.Upload = int64(o.policy.MaxFile)
	if describer, describes := o.protocol.(Describer); describes {
		if err := describer.Describe(d.Record.Name, upload, &d.release, file); err != nil {
			return o.Down("sent a %s that %s cannot use (%v)", file.Name, o.Format, err)
		}
		return nil
	}
	if !o.Traits(o.Format).Inspect || file.Role != index.Archive || staged.Size > inspectUpTo && !whateverItsSize {
		return nil
	}
	pkg, err := format.Inspect(d.format, upload)
	if err != nil {
		return nil //nolint:nilerr // installers take much that nobody could publish today
	}
	d.release.Summary = pkg.Release.Summary
	d.release.License = pkg.Release.License
	file.Dependencies = pkg.Release.Files[0].Dependencies
	if len(d.release.Manifest) == 0 {
		d.release.Manifest = pkg.Release.Manifest
	}
	published := file.Time
	for _, derived := range pkg.Derived {
		listed := cmp.Or(d.offer.File(derived.Name), &index.File{Name: derived.Name, Role: derived.Role, Time: published})
		if err := d.receive(*listed, bytes.NewReader(derived.Data)); err != nil && index.CodeOf(err) != index.Untrusted {
			return err
		}
	}
	return nil
}

// commit records the files in the index's history, unless that knows them as other content.
func (d *download) commit(ctx context.Context) error {
	o, name := d.origin, d.Record.Name
	signed, err := o.Recorded(o.x, d.format, name)
	if err != nil {
		return err
	}
	for _, file := range d.release.Files {
		if recorded := fileOf(d.format, signed, d.offer.Version, file.Name); recorded != nil && recorded.SHA256 != file.SHA256 {
			offered, known, _ := contradiction(&file, recorded)
			return o.reportChange(ctx, signed, Wanted{d.offer.Version, file.Name}, offered, known)
		}
		err := o.write(ctx, `INSERT INTO upstream_files (index_name, digest, package, used) VALUES (?, ?, ?, ?)
			ON CONFLICT (index_name, digest, package) DO UPDATE SET used = excluded.used`, o.x.Name, string(file.SHA256),
			index.IDOf(d.format, name).String(), time.Now().Unix())
		if err != nil {
			return err
		}
	}
	ops := []index.Op{{
		Kind: index.Publish, Format: d.format.Name(), Name: name, Version: d.offer.Version, By: index.System, Release: &d.release,
	}}
	if signed.Release(d.format, d.offer.Version) == nil {
		ops = append(ops, stateOps(d.format, d.offered.Record, &index.Record{Name: name},
			&index.Release{Version: d.offer.Version, State: index.Live})...)
	}
	_, err = o.x.Submit(ctx, sequencer.Write{Ops: ops, Blobs: d.blobs})
	if index.CodeOf(err) == index.Invalid && len(ops) > 1 { // a tag or reason that no index may hold
		_, err = o.x.Submit(ctx, sequencer.Write{Ops: ops[:1], Blobs: d.blobs})
	}
	if code := index.CodeOf(err); code != "" && code != index.Unavailable { // not the asker's fault
		return o.Down("has a release that cannot be recorded: %v", err)
	}
	return err
}

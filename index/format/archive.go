package format

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"

	"github.com/granary/granary/index"
)

// Limits bounds what reading an archive may cost. A zero field means its default.
type Limits struct {
	Upload   int64 // bytes of one uploaded file
	Unpacked int64 // bytes of an archive's contents
	Manifest int64 // bytes of a manifest, README or other file read into memory
	Files    int   // entries in an archive
	Depth    int   // folders around an entry
}

// DefaultLimits sit above the largest packages that public registries take.
func DefaultLimits() Limits {
	return Limits{Upload: 2 << 30, Unpacked: 8 << 30, Manifest: 16 << 20, Files: 200_000, Depth: 64}
}

func (l Limits) orDefault() Limits {
	d := DefaultLimits()
	return Limits{
		Upload: cmp.Or(l.Upload, d.Upload), Unpacked: cmp.Or(l.Unpacked, d.Unpacked),
		Manifest: cmp.Or(l.Manifest, d.Manifest), Files: cmp.Or(l.Files, d.Files), Depth: cmp.Or(l.Depth, d.Depth),
	}
}

// Entry is a member of an archive, other than a folder.
type Entry struct {
	Path string // clean, relative, with forward slashes, and inside the archive
	Size int64
	Mode fs.FileMode // not regular for a link or device, whose content is empty
}

// Visitor is called for each entry. It may return fs.SkipAll to stop early.
type Visitor func(entry Entry, content io.Reader) error

// ReadAll reads an entry that must fit the limit on manifests.
func (u Upload) ReadAll(entry Entry, content io.Reader) ([]byte, error) {
	limit := u.Limits.orDefault().Manifest
	if entry.Size > limit {
		return nil, index.Errorf(index.TooLarge, "%s: %s has %d bytes, over the limit of %d; shorten it", u.Name, entry.Path, entry.Size, limit)
	}
	data := make([]byte, entry.Size)
	if _, err := io.ReadFull(content, data); err != nil {
		return nil, u.damaged(err)
	}
	return data, nil
}

func (u Upload) damaged(err error) error {
	if index.CodeOf(err) != "" {
		return err
	}
	return index.Errorf(index.Invalid, "%s is damaged or not the kind of archive expected (%w); build it again", u.Name, err)
}

func (u Upload) unpacksTooLarge() error {
	return index.Errorf(index.TooLarge,
		"%s unpacks to more than the limit of %d bytes; leave out large files", u.Name, u.Limits.orDefault().Unpacked)
}

// inflater is pooled, since setting one up costs more than reading a small archive.
type inflater struct {
	buffer *bufio.Reader
	gzip   gzip.Reader
}

var inflaters = sync.Pool{New: func() any { return &inflater{buffer: bufio.NewReaderSize(nil, 32<<10)} }}

// Gunzip hands use the unpacked stream of a gzip file, which fails past the limit.
func (u Upload) Gunzip(use func(io.Reader) error) error {
	z := inflaters.Get().(*inflater)
	defer inflaters.Put(z)
	z.buffer.Reset(u.Reader())
	if err := z.gzip.Reset(z.buffer); err != nil {
		return u.damaged(err)
	}
	return use(&unpacked{upload: u, from: &z.gzip, left: u.Limits.orDefault().Unpacked})
}

type unpacked struct {
	upload Upload
	from   io.Reader
	left   int64
}

func (s *unpacked) Read(p []byte) (int, error) {
	n, err := s.from.Read(p)
	s.left -= int64(n)
	if s.left < 0 {
		return 0, s.upload.unpacksTooLarge()
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = s.upload.damaged(err)
	}
	return n, err
}

// WalkTarGz visits the entries of a gzipped tar archive, within the limits.
func (u Upload) WalkTarGz(visit Visitor) error {
	return ignoreSkip(u.Gunzip(func(stream io.Reader) error {
		archive := tar.NewReader(stream)
		tally := entryTally{upload: u, limits: u.Limits.orDefault()}
		for {
			header, err := archive.Next()
			if errors.Is(err, io.EOF) {
				_, err = io.Copy(io.Discard, stream) // reaches gzip's checksum
				if errors.Is(err, gzip.ErrHeader) {
					return nil // padding after the stream, which some packers leave
				}
				return err
			}
			if err != nil {
				return u.damaged(err)
			}
			entry := Entry{Path: header.Name, Size: header.Size, Mode: header.FileInfo().Mode()}
			switch header.Typeflag {
			case tar.TypeXGlobalHeader:
				entry.Mode = fs.ModeDir
			case tar.TypeLink:
				entry.Mode |= fs.ModeIrregular
			}
			if err := tally.admit(&entry); err != nil {
				return err
			}
			if !entry.Mode.IsDir() {
				if err := visit(entry, archive); err != nil {
					return err
				}
			}
		}
	}))
}

// WalkZip visits the entries of a zip archive, within the limits.
func (u Upload) WalkZip(visit Visitor) error {
	archive, err := u.OpenZip()
	if err != nil {
		return err
	}
	tally := entryTally{upload: u, limits: u.Limits.orDefault()}
	for _, file := range archive.File {
		entry := Entry{Path: file.Name, Size: int64(min(file.UncompressedSize64, 1<<62)), Mode: file.Mode()}
		if err := tally.admit(&entry); err != nil {
			return err
		}
		if entry.Mode.IsDir() {
			continue
		}
		content, err := file.Open()
		if err != nil {
			return u.damaged(err)
		}
		err = visit(entry, &unpacked{upload: u, from: content, left: entry.Size})
		_ = content.Close() // only read
		if err != nil {
			return ignoreSkip(err)
		}
	}
	return nil
}

// OpenZip reads a zip archive's directory, refusing one too large for the limit on files.
func (u Upload) OpenZip() (*zip.Reader, error) {
	const bytesPerEntry, slack = 256, 1 << 20 // the end of the file is read more than once
	limits := u.Limits.orDefault()
	directory := &meteredReader{
		ReaderAt: u.Content, bytes: int64(limits.Files)*bytesPerEntry + slack,
		entries: limits.Files + slack/bytesPerEntry, refusal: u.tooManyFiles(),
	}
	archive, err := zip.NewReader(directory, u.Size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, u.damaged(err)
	}
	directory.refusal = nil
	if len(archive.File) > limits.Files {
		return nil, u.tooManyFiles()
	}
	return archive, nil
}

// meteredReader fails past a number of bytes or of a zip directory's entries, for as
// long as it has a refusal.
type meteredReader struct {
	io.ReaderAt
	bytes   int64
	entries int
	refusal error
}

func (m *meteredReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.ReaderAt.ReadAt(p, offset)
	if m.refusal != nil {
		m.bytes -= int64(n)
		m.entries -= bytes.Count(p[:n], []byte("PK\x01\x02"))
		if m.bytes < 0 || m.entries < 0 {
			return 0, m.refusal
		}
	}
	return n, err
}

func (u Upload) tooManyFiles() error {
	return index.Errorf(index.TooLarge, "%s holds more than the limit of %d files; leave some out", u.Name, u.Limits.orDefault().Files)
}

type entryTally struct {
	upload Upload
	limits Limits
	count  int
	bytes  int64
}

// admit counts an entry against the limits and cleans its path.
func (t *entryTally) admit(entry *Entry) error {
	raw := strings.ReplaceAll(entry.Path, `\`, "/")
	clean := path.Clean(raw)
	t.count++
	t.bytes += min(entry.Size, t.limits.Unpacked+1)
	switch {
	case path.IsAbs(raw) || slices.Contains(strings.Split(raw, "/"), "..") || len(raw) > 1 && raw[1] == ':' || strings.ContainsRune(raw, 0):
		return index.Errorf(index.Invalid, "%s: the entry %q points outside the archive; pack it with relative paths", t.upload.Name, entry.Path)
	case t.count > t.limits.Files:
		return t.upload.tooManyFiles()
	case t.bytes > t.limits.Unpacked:
		return t.upload.unpacksTooLarge()
	case strings.Count(clean, "/") > t.limits.Depth:
		return index.Errorf(index.TooLarge,
			"%s: the entry %.200q is nested deeper than the limit of %d folders; flatten it", t.upload.Name, entry.Path, t.limits.Depth)
	}
	entry.Path = clean
	return nil
}

func ignoreSkip(err error) error {
	if errors.Is(err, fs.SkipAll) {
		return nil
	}
	return err
}

// WithoutTopFolder adapts visit to an archive whose entries share one top folder.
func WithoutTopFolder(visit Visitor) Visitor {
	return func(entry Entry, content io.Reader) error {
		if _, rest, nested := strings.Cut(entry.Path, "/"); nested {
			entry.Path = rest
		}
		return visit(entry, content)
	}
}

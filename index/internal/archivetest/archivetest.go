// Package archivetest builds uploads for the tests of formats.
package archivetest

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Upload wraps the bytes of a file.
func Upload(name string, data []byte) format.Upload {
	return format.Upload{Name: name, Content: bytes.NewReader(data), Size: int64(len(data)), SHA256: index.Sum(data)}
}

// TarGz packs pairs of path and content, in order. A path may repeat.
func TarGz(t testing.TB, pairs ...string) []byte {
	var out bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&out, gzip.NoCompression)
	archive := tar.NewWriter(packer)
	fill(t, pairs, func(path string, size int) (io.Writer, error) {
		return archive, archive.WriteHeader(&tar.Header{Name: path, Mode: 0o644, Size: int64(size)})
	})
	if err := errors.Join(archive.Close(), packer.Close()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// Zip is like [TarGz]. Contents are stored as they are, so a test can damage them.
func Zip(t testing.TB, pairs ...string) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	fill(t, pairs, func(path string, _ int) (io.Writer, error) {
		return archive.CreateHeader(&zip.FileHeader{Name: path})
	})
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func fill(t testing.TB, pairs []string, create func(path string, size int) (io.Writer, error)) {
	for i := 0; i < len(pairs); i += 2 {
		entry, err := create(pairs[i], len(pairs[i+1]))
		if err == nil {
			_, err = io.WriteString(entry, pairs[i+1])
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

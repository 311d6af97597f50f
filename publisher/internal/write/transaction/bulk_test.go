package transaction

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"testing"

	"github.com/granary/granary/index"
)

// containers returns a tar, a tar.gz and a zip of one file, beside a folder.
func containers(t testing.TB) [][]byte {
	var plain, packed, zipped bytes.Buffer
	tarball := tar.NewWriter(&plain)
	err := errors.Join(tarball.WriteHeader(&tar.Header{Name: "dist/", Typeflag: tar.TypeDir}),
		tarball.WriteHeader(&tar.Header{Name: "dist/a.tgz", Size: 2}))
	_, written := tarball.Write([]byte("hi"))
	err = errors.Join(err, written, tarball.Close())
	packer, archive := gzip.NewWriter(&packed), zip.NewWriter(&zipped)
	_, written = packer.Write(plain.Bytes())
	_, folder := archive.Create("dist/")
	entry, created := archive.Create("dist/a.tgz")
	_, copied := io.WriteString(entry, "hi")
	if err = errors.Join(err, written, folder, created, copied, packer.Close(), archive.Close()); err != nil {
		t.Fatal(err)
	}
	return [][]byte{plain.Bytes(), packed.Bytes(), zipped.Bytes()}
}

func listBulk(t *testing.T, data []byte) (string, error) {
	var listing bytes.Buffer
	err := walkBulk(bytes.NewReader(data), t.TempDir(), 1<<20, func(name string, content io.Reader) error {
		listing.WriteString(name + "=")
		_, err := io.Copy(&listing, io.LimitReader(content, 1<<10))
		return err
	})
	return listing.String(), err
}

func TestEachContainerReadsAlikeAndACutOneIsRefused(t *testing.T) {
	for i, data := range containers(t) {
		if got, err := listBulk(t, data); got != "dist/a.tgz=hi" || err != nil {
			t.Errorf("container %d: %q, %v", i, got, err)
		}
		if _, err := listBulk(t, data[:len(data)/3]); index.CodeOf(err) != index.Invalid {
			t.Errorf("a third of container %d: %v", i, err)
		}
	}
}

func FuzzWalkBulk(f *testing.F) {
	for _, data := range containers(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := listBulk(t, data); err != nil && index.CodeOf(err) != index.Invalid && index.CodeOf(err) != index.TooLarge {
			t.Errorf("bad input is not the sender's fault: %v", err)
		}
	})
}

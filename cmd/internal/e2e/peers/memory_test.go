package peers

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

var uploadMB = flag.Int64("upload-mb", 500, "size of the file in BenchmarkUploadMemory")

const allowedMB = 50

// BenchmarkUploadMemory reports how much a large upload adds to the service's peak memory.
func BenchmarkUploadMemory(b *testing.B) {
	size := *uploadMB * 1e6
	for _, c := range []struct {
		format, method, path, contentType string
		write                             func(body io.Writer, version string, size int64) error
	}{
		{"npm", http.MethodPut, "large", "application/json", writeNpmBody},
		{"pypi", http.MethodPost, "legacy/", "multipart/form-data; boundary=" + boundary, writeWheelForm},
	} {
		b.Run(c.format, func(b *testing.B) {
			service := e2e.Start(b, e2e.Options{})
			before := service.Memory("VmRSS")
			if before == 0 {
				b.Skip("memory is read from Linux's /proc")
			}
			b.SetBytes(size)
			for i := 0; b.Loop(); i++ {
				body, sender := io.Pipe()
				go func() { sender.CloseWithError(c.write(sender, fmt.Sprint("1.0.", i), size)) }()
				request, err := http.NewRequest(c.method, service.URL+"/main/"+c.format+"/"+c.path, body)
				e2e.Must(b, err)
				request.Header = http.Header{"Content-Type": {c.contentType}, "Authorization": {"Bearer " + service.Token}}
				_, err = exchange(request)
				e2e.Must(b, err)
			}
			added := float64(service.Memory("VmHWM")-before) / 1e6
			if b.ReportMetric(added, "MB-added"); added >= allowedMB {
				b.Errorf("the upload added %.0f MB, and may add %d", added, allowedMB)
			}
		})
	}
}

func noise(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func copyTo(to io.Writer, from io.Reader) error {
	_, err := io.Copy(to, from)
	return err
}

func writeNpmBody(body io.Writer, version string, size int64) error {
	fmt.Fprintf(body, `{"name":"large","versions":{%q:{}},"_attachments":{"large.tgz":{"data":"`, version)
	buffered := bufio.NewWriterSize(body, 64<<10)
	encoder := base64.NewEncoder(base64.StdEncoding, buffered)
	packer, _ := gzip.NewWriterLevel(encoder, gzip.NoCompression)
	archive := tar.NewWriter(packer)
	manifest := fmt.Sprintf(`{"name":"large","version":%q}`, version)
	return errors.Join(
		archive.WriteHeader(&tar.Header{Name: "package/package.json", Size: int64(len(manifest))}), copyTo(archive, strings.NewReader(manifest)),
		archive.WriteHeader(&tar.Header{Name: "package/data.bin", Size: size}), copyTo(archive, noise(size)),
		archive.Close(), packer.Close(), encoder.Close(), buffered.Flush(), copyTo(body, strings.NewReader(`"}}}`)),
	)
}

const boundary = "no-archive-holds-this-boundary"

func writeWheelForm(body io.Writer, version string, size int64) error {
	form := multipart.NewWriter(body)
	if err := form.SetBoundary(boundary); err != nil {
		return err
	}
	file, err := form.CreateFormFile("content", "large-"+version+"-py3-none-any.whl")
	if err != nil {
		return err
	}
	archive, info := zip.NewWriter(file), "large-"+version+".dist-info/"
	add := func(name string, content io.Reader) error {
		entry, err := archive.CreateHeader(&zip.FileHeader{Name: name})
		if err != nil {
			return err
		}
		return copyTo(entry, content)
	}
	return errors.Join(
		add("data.bin", noise(size)), add(info+"METADATA", strings.NewReader("Name: large\nVersion: "+version+"\n")),
		add(info+"WHEEL", strings.NewReader("Wheel-Version: 1.0\n")), archive.Close(), form.Close(),
	)
}

package publisher_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/granary/granary/publisher"
)

func npmBody(b *testing.B, name, version string) []byte {
	filling := make([]byte, 8<<10)
	_, _ = rand.Read(filling)
	var out bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	archive := tar.NewWriter(packer)
	manifest := fmt.Appendf(nil, `{"name":%q,"version":%q}`, name, version)
	for path, data := range map[string][]byte{"package/package.json": manifest, "package/data": filling} {
		err := archive.WriteHeader(&tar.Header{Name: path, Size: int64(len(data)), Mode: 0o644})
		if _, failed := archive.Write(data); err != nil || failed != nil {
			b.Fatal(err, failed)
		}
	}
	if err := archive.Close(); err != nil {
		b.Fatal(err)
	}
	if err := packer.Close(); err != nil {
		b.Fatal(err)
	}
	return fmt.Appendf(nil, `{"name":%[1]q,"dist-tags":{"latest":%[2]q},"versions":{%[2]q:{"name":%[1]q,"version":%[2]q}},`+
		`"_attachments":{"%[1]s-%[2]s.tgz":{"data":%[3]q,"length":%[4]d}}}`,
		name, version, base64.StdEncoding.EncodeToString(out.Bytes()), out.Len())
}

// BenchmarkPublish is the write path in one process, for profiling. Give -benchtime a count.
func BenchmarkPublish(b *testing.B) {
	for _, c := range []struct{ clients, packages int }{{1, 300}, {32, 300}, {32, 1}} {
		b.Run(fmt.Sprintf("clients=%d/packages=%d", c.clients, c.packages), func(b *testing.B) {
			config := publisher.Config{Data: b.TempDir()}
			admin, err := publisher.Init(b.Context(), config, publisher.InitOptions{AdminEmail: "admin@example.com", Identities: []string{"acme"}})
			if err != nil {
				b.Fatal(err)
			}
			service, err := publisher.Open(b.Context(), config)
			if err != nil {
				b.Fatal(err)
			}
			defer service.Close()
			bodies := make([][]byte, b.N)
			for i := range bodies {
				bodies[i] = npmBody(b, fmt.Sprint("p", i%c.packages), fmt.Sprintf("1.%d.0", i/c.packages))
			}
			b.ResetTimer()
			var next atomic.Int64
			var clients sync.WaitGroup
			for range c.clients {
				clients.Go(func() {
					for i := int(next.Add(1)) - 1; i < b.N; i = int(next.Add(1)) - 1 {
						request := httptest.NewRequest("PUT", fmt.Sprint("/main/npm/p", i%c.packages), bytes.NewReader(bodies[i]))
						request.Header.Set("Authorization", "Bearer "+admin.Token)
						answer := httptest.NewRecorder()
						service.ServeHTTP(answer, request)
						if answer.Code >= 300 {
							b.Error(answer.Body)
						}
					}
				})
			}
			clients.Wait()
			b.StopTimer()
		})
	}
}

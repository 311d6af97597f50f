package releases

import (
	"archive/tar"
	"bytes"
	"fmt"
	"net/http"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/publisher/api"
)

// One iteration is one release of a single bulk archive: run it with -benchtime 2000x.
func BenchmarkBulkPublish(b *testing.B) {
	s := e2e.Start(b, e2e.Options{})
	var body bytes.Buffer
	archive := tar.NewWriter(&body)
	for i := range b.N {
		p := sample.Npm(fmt.Sprint("@acme/p", i), "1.0.0", nil)
		e2e.Must(b, archive.WriteHeader(&tar.Header{Name: p.FileName, Size: int64(len(p.Data))}))
		must(archive.Write(p.Data))
	}
	e2e.Must(b, archive.Close())
	b.ResetTimer()
	summary := e2e.JSON[api.Summary](b, s.API(b, s.Token, http.MethodPost, "/indexes/main/bulk?atomic=true", body.String()))
	if b.StopTimer(); summary.Published != b.N {
		b.Fatalf("published %d of %d", summary.Published, b.N)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "releases/s")
}

package e2e

import (
	"encoding/pem"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"runtime"
	"testing"
)

// TLSFront puts TLS in front of an address. trust is the variable that has a Go program accept it.
func TLSFront(t testing.TB, address string) (front *httptest.Server, trust string) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("Go takes SSL_CERT_FILE only on Linux")
	}
	front = httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}))
	t.Cleanup(front.Close)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw})
	return front, "SSL_CERT_FILE=" + filepath.Join(Files(t, map[string]string{"ca.pem": string(certificate)}), "ca.pem")
}

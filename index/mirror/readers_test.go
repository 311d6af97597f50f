package mirror

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"
)

func TestAReadersTokenIsCheckedAgainAfterThirtySeconds(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	options.Token = "the mirror's"
	m := must(Open(t.Context(), options))
	defer func() { must(0, m.Close(t.Context())) }()
	var revoked atomic.Bool
	p.onRequest(func(w http.ResponseWriter, r *http.Request) bool {
		refused := revoked.Load() || r.Header.Get("Authorization") != "Bearer reader"
		if refused {
			w.WriteHeader(http.StatusUnauthorized)
		}
		return refused
	})
	admitted := func(check string) bool {
		request := httptest.NewRequest(http.MethodGet, "/main/v1/head.json", nil)
		request.Header = http.Header{"Authorization": {"Bearer reader"}, checkHeader: {check}}
		return m.admitReader(httptest.NewRecorder(), request, "main", m.replica("main").served.Load())
	}
	first := admitted("")
	if revoked.Store(true); !first || !admitted("") || admitted("1") {
		t.Error("a yes must be remembered, but not for a mirror further down")
	}
	for key, when := range m.readers.admitted {
		m.readers.admitted[key] = when.Add(-30 * time.Second)
	}
	if admitted("") {
		t.Error("a revoked token still reads")
	}
}

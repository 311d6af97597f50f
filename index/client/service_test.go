package client

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/index"
)

// scripted answers each request by its number, from 1.
func scripted(t *testing.T, answer func(attempt int32, w http.ResponseWriter, r *http.Request)) (Service, *atomic.Int32) {
	attempts := new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { answer(attempts.Add(1), w, r) }))
	t.Cleanup(server.Close)
	return Service{URL: server.URL + "/", Token: "secret"}, attempts
}

func TestPublishSendsEverythingAgain(t *testing.T) {
	service, _ := scripted(t, func(attempt int32, w http.ResponseWriter, r *http.Request) {
		if attempt == 1 {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		part := func(name string) []byte {
			file, _, _ := r.FormFile(name)
			return must(io.ReadAll(file))
		}
		fmt.Fprintf(w, `{"name":%q}`, fmt.Sprintf("%s %s %s %s", r.URL, r.Header.Get("Authorization"), part("archive"), part("readme")))
	})
	upload := Upload{
		FileName: "a&b.pkg.gz", Archive: section([]byte("bytes")), Readme: []byte("words"), Tags: []string{"x", "y"}, DryRun: true,
	}
	receipt := must(service.Publish(t.Context(), "team", upload))
	equal(t, receipt.Name, "/api/v1/indexes/team/releases?dryRun=true&filename=a%26b.pkg.gz&tag=x&tag=y Bearer secret bytes words")
}

func TestCallRetries(t *testing.T) {
	for _, c := range []struct {
		method     string
		status     int
		retryAfter string
		attempts   int32
		code       index.Code
	}{
		{"GET", 500, "", maxFailures, index.Unavailable},
		{"POST", 500, "", 1, index.Unavailable},
		{"POST", 503, "", 1, index.Unavailable},
		{"POST", 503, "0", maxFailures, index.Unavailable},
		{"POST", 429, "", maxFailures, index.RateLimited},
		{"POST", 429, "3600", 1, index.RateLimited},
		{"GET", 404, "", 1, index.NotFound},
	} {
		service, attempts := scripted(t, func(_ int32, w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", c.retryAfter)
			w.WriteHeader(c.status)
		})
		wantError(t, service.Call(t.Context(), c.method, "/api/v1/x", nil, nil), c.code)
		if attempts.Load() != c.attempts {
			t.Errorf("%+v: %d attempts", c, attempts.Load())
		}
	}
}

func TestProblemBecomesError(t *testing.T) {
	service, _ := scripted(t, func(_ int32, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "7")
		http.Error(w, `{"code":"insufficient_scope","message":"no","scope":"publish"}`, http.StatusForbidden)
	})
	_, err := service.Edit(t.Context(), "main", index.Yank, Edit{})
	refusal, _ := errors.AsType[*index.Error](err)
	equal(t, *refusal, index.Error{Code: index.InsufficientScope, Message: "no", Scope: "publish", RetryAfter: 7 * time.Second})
}

func TestTokenFollowsNoRedirectToAnotherHost(t *testing.T) {
	echo := func(_ int32, w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "%q", r.Header.Get("Authorization"))
	}
	elsewhere, reached := scripted(t, echo)
	service, _ := scripted(t, func(attempt int32, w http.ResponseWriter, r *http.Request) {
		if target := map[string]string{"/away": elsewhere.URL, "/near": "/echo"}[r.URL.Path]; target != "" {
			http.Redirect(w, r, target, http.StatusTemporaryRedirect)
		} else {
			echo(attempt, w, r)
		}
	})
	for path, want := range map[string]string{"/away": "", "/near": "Bearer secret"} {
		var got string
		equal(t, service.Call(t.Context(), "GET", path, nil, &got), nil)
		equal(t, got, want)
	}
	wantError(t, service.Call(t.Context(), "POST", "/away", Edit{}, nil), index.Invalid, "redirects to")
	equal(t, reached.Load(), 1)
}

func TestDownloadIsRetried(t *testing.T) {
	defer func(usual time.Duration) { stallTimeout = usual }(stallTimeout)
	i := newMain(t)
	i.publish("acme/a", "1.0.0")
	file := i.record("acme/a").Releases[0].Files[0]
	project := newProject(t, "granary.toml", needs(`"acme/a" = "^1"`))
	var attempts atomic.Int32
	i.setIntercept(func(w http.ResponseWriter, r *http.Request) bool {
		if !strings.Contains(r.URL.Path, "/blobs/") || attempts.Add(1) > 2 {
			return false
		}
		w.Header().Set("Content-Length", fmt.Sprint(file.Size))
		fmt.Fprint(w, "cut off")
		return true
	})
	var progress [2]int64
	project.Progress = func(done, total int64) { progress = [2]int64{done, total} }
	must(i.open().Install(t.Context(), project))
	equal(t, progress, [2]int64{file.Size, file.Size})

	stallTimeout = 10 * time.Millisecond
	i.setIntercept(func(_ http.ResponseWriter, r *http.Request) bool {
		<-r.Context().Done()
		return true
	})
	_, err := i.latest("acme/a")
	wantError(t, err, index.Unavailable, "stopped sending")
}

// Package faults runs the real binary under mixed load while it is killed, loses its
// disk space, loses power, or has its clock set back. The long run is:
//
//	go test ./cmd/internal/e2e/faults -kills 200 -fills 20 -outages 60 -seed 0 -timeout 1h -v
package faults

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/cmd/internal/e2e/sample"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

var seed = flag.Uint64("seed", 1, "seeds the choice of faults; 0 takes the time")

func dice(t *testing.T) *rand.Rand {
	if *seed == 0 {
		*seed = uint64(time.Now().UnixNano())
	}
	t.Logf("-seed %d", *seed)
	return rand.New(rand.NewPCG(*seed, 0))
}

// promise is a release whose publish was acknowledged.
type promise struct {
	client.Receipt
	states []index.ReleaseState // those it may be in: a write without an answer may have landed
}

// load is writers of every kind against one service.
type load struct {
	t       *testing.T
	service *e2e.Service
	gate    sync.RWMutex // held for writing while the load rests
	stop    context.CancelFunc
	workers sync.WaitGroup
	next    atomic.Int64

	mu       sync.Mutex
	promises []*promise

	answered, unanswered atomic.Int64
}

func archive(kind, name, version string) sample.Package {
	switch kind {
	case "gren":
		return sample.Gren("acme/"+name, version)
	case "generic":
		return sample.Generic("acme/"+name, version, "")
	case "npm":
		return sample.Npm(name, version, nil)
	case "pypi":
		return sample.Wheel(name, version, nil)
	case "cargo":
		return sample.Crate(name, version)
	default:
		return sample.Module("example.com/"+name, "v"+version)
	}
}

var kinds = []string{"gren", "generic", "npm", "pypi", "cargo", "go"}

// startLoad returns a load at rest.
func startLoad(t *testing.T, s *e2e.Service) *load {
	ctx, stop := context.WithCancel(t.Context())
	l := &load{t: t, service: s, stop: stop}
	l.gate.Lock()
	for _, kind := range kinds {
		l.repeat(ctx, func(n int64) { l.publishAndEdit(kind, n) })
	}
	l.repeat(ctx, l.transact)
	return l
}

func (l *load) repeat(ctx context.Context, work func(n int64)) {
	l.workers.Go(func() {
		for ctx.Err() == nil {
			l.gate.RLock()
			if ctx.Err() == nil {
				work(l.next.Add(1))
			}
			l.gate.RUnlock()
		}
	})
}

// during runs the load for as long as a fault takes.
func (l *load) during(fault func()) {
	l.gate.Unlock()
	defer l.gate.Lock()
	fault()
}

// end stops a load that is at rest.
func (l *load) end() {
	l.stop()
	l.gate.Unlock()
	l.workers.Wait()
}

// awaitAnswers lets some writes through, however slow the machine is.
func (l *load) awaitAnswers(count int) {
	goal := l.answered.Load() + int64(count)
	e2e.Eventually(l.t, "writes", func() error {
		if l.answered.Load() < goal {
			return fmt.Errorf("only %d were acknowledged", l.answered.Load())
		}
		return nil
	})
}

// call reports whether a write was acknowledged. Only a failure of the service may refuse one.
func call[T any](l *load, method, path, body string, answer *T) bool {
	reply, err := e2e.Send(method, l.service.URL+"/api/v1/"+path, l.service.Token, body)
	if err == nil && reply.Status < http.StatusInternalServerError {
		if err = json.Unmarshal([]byte(reply.Body), answer); reply.Status == http.StatusOK && err == nil {
			l.answered.Add(1)
			return true
		}
		l.t.Errorf("%s %s: %s", method, path, reply)
	}
	l.unanswered.Add(1)
	time.Sleep(2 * time.Millisecond)
	return false
}

func (l *load) keep(receipt client.Receipt) *promise {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.promises = append(l.promises, &promise{receipt, []index.ReleaseState{index.Live}})
	return l.promises[len(l.promises)-1]
}

// Readers look at the packages named read-N, so only others are revoked.
func (l *load) publishAndEdit(kind string, n int64) {
	name, edit, state := fmt.Sprint("read-", n%3), "yank", index.Yanked
	switch n % 5 {
	case 0:
		name, edit, state = "doomed", "revoke", index.Revoked
	case 1:
		name = fmt.Sprint("new-", n)
	}
	upload := archive(kind, name, fmt.Sprintf("1.%d.%d", n/60000, n%60000))
	var receipt client.Receipt
	if !call(l, "POST", "indexes/main/releases?filename="+url.QueryEscape(upload.FileName), string(upload.Data), &receipt) {
		return
	}
	if p := l.keep(receipt); n%5 == 0 || n%4 == 0 {
		p.states = append(p.states, state)
		if call(l, "POST", "indexes/main/"+edit, fmt.Sprintf(`{"package":"%s:%s","version":%q}`, kind, receipt.Name, receipt.Version), &receipt) {
			p.states = p.states[1:]
		}
	}
}

// transact publishes one version of two packages, which must always be seen together.
func (l *load) transact(n int64) {
	version := fmt.Sprintf("1.%d.0", n)
	uploads := []sample.Package{archive("generic", "pair", version), archive("npm", "pair", version)}
	var open api.NewTransaction
	for _, upload := range uploads {
		content := api.Content{SHA256: index.Sum(upload.Data), Size: int64(len(upload.Data))}
		open.Releases = append(open.Releases, api.Manifest{FileName: upload.FileName, Content: content})
	}
	body, _ := json.Marshal(open)
	var transaction api.Transaction
	if !call(l, "POST", "indexes/main/transactions", string(body), &transaction) {
		return
	}
	path := "transactions/" + transaction.ID
	for _, upload := range uploads {
		if !call(l, "PUT", path+"/files/"+string(index.Sum(upload.Data)), string(upload.Data), new(json.RawMessage)) {
			return
		}
	}
	var summary api.Summary
	if call(l, "PUT", path+"/close", "", &summary) {
		if len(summary.Releases) != len(uploads) {
			l.t.Errorf("closing gave %+v", summary)
		}
		for _, outcome := range summary.Releases {
			l.keep(*outcome.Receipt)
		}
	}
}

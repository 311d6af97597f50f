package fair

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/granary/granary/index"
)

func of(t *testing.T, client string) context.Context {
	return context.WithValue(t.Context(), clientKey{}, client)
}

func TestASubscriberIsOneClient(t *testing.T) {
	same := Client("2001:db8::1") == Client("[2001:db8::2]:443") && Client("192.0.2.1") == Client("[::ffff:192.0.2.1]:80")
	if !same || Client("2001:db8::1") == Client("2001:db8:1::1") || Client("192.0.2.1") == Client("192.0.2.2") {
		t.Error("clients are grouped wrongly")
	}
}

func TestRequestsShareMemory(t *testing.T) {
	guard := new(Guard)
	hold := func(client string, kibibytes int, want index.Code) (answered func()) {
		t.Helper()
		req := &guardedRequest{guard: guard, request: &http.Request{RemoteAddr: client}}
		ctx := context.WithValue(t.Context(), requestKey{}, req)
		var err error
		for i := 0; i < kibibytes && err == nil; i += 64 {
			err = Hold(ctx, 64<<10)
		}
		if index.CodeOf(err) != want {
			t.Fatalf("%s holding %d KiB gives %v", client, kibibytes, err)
		}
		return req.releaseMemory
	}
	hold("a", 500<<10, "")() // alone, only its route's limit counts
	first := hold("a", 61<<10, "")
	refused := hold("a", 6<<10, index.Unavailable)
	second := hold("a", 5<<10, "") // what the refused one had is free at once
	hold("a", 2<<10, index.Unavailable)()
	hold("a", 1<<10, "")()
	hold("b", 20<<10, "")() // within its share, whatever another holds
	refused()
	second()
	first()

	var small []func()
	for range 32 {
		small = append(small, hold("a", 1<<10, ""))
	}
	hold("a", 1<<10, index.Unavailable)()
	hold("b", 1<<10, "")()
	for _, answered := range small {
		answered()
	}
	if guard.memory.reserved != [2]int64{} || len(guard.memory.byClient) > 0 {
		t.Errorf("%v bytes are still lent, to %v", guard.memory.reserved, guard.memory.byClient)
	}
}

func TestTheClientWithTheFewestTurnsGoesNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue := NewQueue(4)
		started := make(chan string, 20)
		done := make(chan struct{})
		ask := func(client string, times int) {
			for range times {
				go func() {
					turn, err := queue.Take(of(t, client))
					if err == nil {
						started <- client
						<-done
						turn.End()
					}
				}()
				synctest.Wait()
			}
		}
		ask("a", 10)
		ask("b", 1)
		ask("c", 1)
		done <- struct{}{}
		synctest.Wait()
		var order string
		for len(started) > 0 {
			order += <-started
		}
		if order != "aaabc" {
			t.Errorf("the turns went to %s", order)
		}
		close(done)
		synctest.Wait()
		if len(started) != 7 || len(queue.clients)+len(queue.running) > 0 {
			t.Errorf("%d more ran, and %d clients are left", len(started), len(queue.clients))
		}
	})
}

// reader takes each write in a fixed time.
type reader struct {
	http.ResponseWriter
	takes time.Duration
}

func (r reader) Write(p []byte) (int, error) {
	time.Sleep(r.takes)
	return len(p), nil
}

func TestOnlyASlowReaderLosesItsTurnAndOnlyToAWaiter(t *testing.T) {
	for _, c := range []struct {
		takes        time.Duration // for 32 KiB
		waiter, lost bool
	}{{time.Second, true, true}, {time.Second, false, false}, {100 * time.Millisecond, true, false}} {
		synctest.Test(t, func(t *testing.T) {
			queue := NewQueue(1)
			turn, _ := queue.Take(of(t, "a"))
			_, out := turn.Send(t.Context(), reader{takes: c.takes})
			if c.waiter {
				go func() { _, _ = queue.Take(of(t, "b")) }()
			}
			var err error
			for i := 0; i < 300 && err == nil; i++ {
				_, err = out.Write(make([]byte, 32<<10))
			}
			turn.End()
			if (err != nil) != c.lost {
				t.Errorf("%+v ends with %v", c, err)
			}
		})
	}
}

// deadlines notes the last deadline that it was given.
type deadlines struct {
	http.ResponseWriter
	last time.Time
}

func (d *deadlines) SetWriteDeadline(deadline time.Time) error {
	d.last = deadline
	return nil
}

func TestLargeAnswersShortenTheStallOnlyOnceTheyFillTheBudget(t *testing.T) {
	guard, first := &Guard{Stall: time.Hour}, new(deadlines)
	send := func(to *deadlines, answer []byte) {
		w := &pacedWriter{ResponseWriter: to, guard: guard}
		w.extendDeadline()
		guard.answers.add(w, answer)
	}
	shared := make([]byte, answerBudget/2)
	send(first, shared)
	for range 3 {
		send(new(deadlines), shared)
	}
	if time.Until(first.last) < time.Minute {
		t.Error("an answer that many read counts more than once")
	}
	send(new(deadlines), make([]byte, answerBudget/2+1))
	if time.Until(first.last) > shortStall {
		t.Error("a stalled reader keeps its hour")
	}
}

package web

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/audit"
)

const (
	answerLasts = 5 * time.Minute
	// firstClickTakes is how long a second click waits for the first to be answered.
	firstClickTakes = time.Minute
)

// answer is what a form got, kept for the same form sent again.
type answer struct {
	Status  int         `json:"status"`
	Headers http.Header `json:"headers"`
	Body    []byte      `json:"body"`
}

func (a *answer) Header() http.Header    { return a.Headers }
func (a *answer) WriteHeader(status int) { a.Status = status }

func (a *answer) Write(p []byte) (int, error) {
	a.Body = append(a.Body, p...)
	return len(p), nil
}

func (a *answer) send(w http.ResponseWriter) {
	for name, values := range a.Headers {
		if name == "Set-Cookie" {
			values = slices.Concat(w.Header()[name], values)
		}
		w.Header()[name] = values
	}
	if a.Status != 0 {
		w.WriteHeader(a.Status)
		_, _ = w.Write(a.Body) // the client may have left
	}
}

// sentByThisBrowser reports whether a form can be kept for its sender. Another site's form
// comes without the cookie.
func (r *Request) sentByThisBrowser() bool {
	return r.site.DB != nil && r.PostForm.Has(onceField) && r.cookie(visitCookie) != "" && !r.fromOtherSite()
}

// answerPlace is the same for the same input, from the same rendering of a form in the same browser.
func (r *Request) answerPlace() place {
	return r.place("answer", r.URL.Path+"?"+r.PostForm.Encode())
}

// repeatAnswer gives a form that was sent before the same answer, once there is one.
func (r *Request) repeatAnswer() (repeated bool, _ error) {
	if !r.sentByThisBrowser() {
		return false, nil
	}
	kept := r.answerPlace()
	for began := time.Now(); time.Since(began) < firstClickTakes; {
		content, taken, err := kept.read(r.Context())
		if err != nil || !taken {
			return false, err
		}
		if len(content) > 0 {
			var first answer
			if err := json.Unmarshal(content, &first); err != nil {
				return false, err
			}
			first.send(r.W)
			return true, nil
		}
		select {
		case <-time.After(25 * time.Millisecond):
		case <-r.Context().Done():
			return false, r.Context().Err()
		}
	}
	return false, index.Errorf(index.Conflict,
		"this form was sent before, and has no answer yet; reload its page to see whether it took effect")
}

// answerOnce acts on a form, unless another click is already doing so. A refusal is not kept,
// since it changed nothing, and its cause may pass.
func (r *Request) answerOnce(act Handler) error {
	if !r.sentByThisBrowser() {
		return act(r)
	}
	// A second click makes the browser drop the first request, which must go on all the same.
	kept := r.answerPlace()
	ctx := context.WithoutCancel(r.Context())
	for {
		claimed, err := kept.claim(ctx, answerLasts)
		if err != nil {
			return err
		}
		if claimed {
			break
		}
		if repeated, err := r.repeatAnswer(); repeated || err != nil {
			return err
		}
	}
	browser := r.W
	first := &answer{Headers: http.Header{}}
	r.Request = r.WithContext(ctx)
	r.W = first
	refusal := act(r)
	r.W = browser

	var err error
	if refusal == nil && first.Status < http.StatusBadRequest {
		err = kept.fill(ctx, audit.JSON(first))
	} else {
		err = kept.free(ctx)
	}
	if err != nil {
		r.site.Log.Warn("a form's answer was not kept for a second click", "error", err)
	}
	first.send(browser)
	return refusal
}

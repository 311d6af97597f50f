// Package hostcheck tests a host of a static tree for what trips clients up.
package hostcheck

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
)

// Outcome is how a check ended.
type Outcome string

// The outcomes. Only Failed breaks a client or endangers a reader.
const (
	Passed  Outcome = "ok"
	Skipped Outcome = "skipped" // the index has nothing to try it with
	Warned  Outcome = "warning"
	Failed  Outcome = "failed"
)

// Finding is the result of one check.
type Finding struct {
	Index   string  `json:"index,omitempty"`
	Check   string  `json:"check"`
	Outcome Outcome `json:"outcome"`
	Detail  string  `json:"detail,omitempty"`
}

const maxAnswer = 64 << 20

// web asks for no encoding by itself, and undoes none.
var web = &http.Client{
	Timeout:   2 * time.Minute,
	Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, DisableCompression: true, ExpectContinueTimeout: 5 * time.Second},
}

type answer struct {
	status int
	header http.Header
	body   []byte
	err    error
}

func (a answer) String() string {
	if a.err != nil {
		return a.err.Error()
	}
	return fmt.Sprintf("%d %s", a.status, http.StatusText(a.status))
}

func send(request *http.Request, err error) answer {
	if err != nil {
		return answer{err: err}
	}
	response, err := web.Do(request)
	if err != nil {
		return answer{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	if err != nil {
		return answer{err: err}
	}
	return answer{status: response.StatusCode, header: response.Header, body: body}
}

// exam is the checks of one index, or with no name of the host.
type exam struct {
	url, index string
	findings   []Finding
}

func (e *exam) get(ctx context.Context, path string, header ...string) answer {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(e.url+"/"+e.index, "/")+"/"+path, nil)
	if err == nil && len(header) == 2 {
		request.Header.Set(header[0], header[1])
	}
	return send(request, err)
}

// note records a check, which passes unless bad.
func (e *exam) note(check string, bad bool, outcome Outcome, format string, args ...any) {
	finding := Finding{Index: e.index, Check: check, Outcome: Passed}
	if bad {
		finding.Outcome = outcome
		finding.Detail = fmt.Sprintf(format, args...)
	}
	e.findings = append(e.findings, finding)
}

// Examine tests some public indexes of the host at url, or with no names all that it lists.
// trust may be nil. It changes nothing there.
func Examine(ctx context.Context, url string, names []string, trust []byte) ([]Finding, error) {
	host := &exam{url: strings.TrimRight(url, "/")}
	reply := host.get(ctx, index.ListingPath)
	if reply.err != nil {
		return nil, fmt.Errorf("%w; give the URL of the top of a tree, such as https://cdn.example.com", reply.err)
	}
	var listing index.Listing
	unlisted := json.Unmarshal(reply.body, &listing) != nil || len(listing.Indexes) == 0
	host.note("list of indexes", unlisted, Failed,
		"%s answers %s and lists no index; give the top of the tree, above main/", index.ListingPath, reply)
	if len(names) == 0 {
		for _, listed := range listing.Indexes {
			names = append(names, listed.Name)
		}
	}
	host.checkUploads(ctx)
	home, err := os.MkdirTemp("", "granary-doctor-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(home)
	findings := host.findings
	for _, name := range names {
		reader, err := client.Open(client.Options{
			Registry: host.url, Index: name, Trust: trust, Home: home, AllowExpired: true, Warn: func(string) {},
		})
		err = errors.Join(err, index.CheckName(name))
		if err != nil {
			return findings, err
		}
		e := &exam{url: host.url, index: name}
		e.checkIndex(ctx, reader)
		findings = append(findings, e.findings...)
	}
	return findings, ctx.Err()
}

// checkUploads finds a proxy that refuses large bodies. The request has no token, and no route.
func (e *exam) checkUploads(ctx context.Context) {
	const overDefault = 2 << 20
	if e.get(ctx, "api/openapi.json").status != http.StatusOK {
		return // no service is behind this host
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		e.url+"/api/v1/doctor", strings.NewReader(strings.Repeat(" ", overDefault)))
	if err == nil {
		request.Header.Set("Expect", "100-continue")
	}
	reply := send(request, err)
	e.note("large uploads", reply.status == http.StatusRequestEntityTooLarge || reply.status == http.StatusMethodNotAllowed, Failed,
		"a write of 2 MiB gets %s; pass writes on to the service, and raise the proxy's limit (nginx: client_max_body_size)", reply)
}

func (e *exam) checkIndex(ctx context.Context, reader *client.Client) {
	head, err := reader.Head(ctx)
	e.note("signed head", err != nil, Failed, "%v", err)
	if err != nil {
		return
	}
	left := time.Until(head.Expires)
	when := head.Expires.UTC().Format(time.RFC3339)
	if left <= 0 {
		e.note("head expiry", true, Failed,
			"the head expired at %s, so granary's client refuses the index; see why deploys or the service stopped", when)
	} else {
		// The service signs again within a third of a head's life.
		e.note("head expiry", left < head.Expires.Sub(head.Time)/2, Warned,
			"the head expires at %s and is overdue for renewal; see why deploys or the service stopped", when)
	}
	reply := e.get(ctx, "v1/packages/generic/"+strings.ToLower(rand.Text())+"/missing.json")
	e.note("missing files", reply.status != http.StatusNotFound, Failed,
		"a missing file gives %s, which stops %s; it must be 404 (S3: allow s3:ListBucket)",
		reply, formatsWith(func(h format.Hosting) bool { return h.NeedsNotFound }))
	reply = e.get(ctx, index.HeadPath)
	e.checkFresh("caching of the head", reply)
	modified, unknown := http.ParseTime(reply.header.Get("Last-Modified"))
	e.note("file times", unknown == nil && modified.Before(head.Time.Add(-time.Hour)), Failed,
		"head.json is dated %s, before it was signed; with pinned times, a change that keeps the size gets a stale 304",
		modified.Format(time.RFC3339))
	e.checkBaseURL(ctx)
	e.checkPackages(ctx, reader, head)
}

func (e *exam) checkFresh(check string, reply answer) {
	const longest = 600 // seconds; what GitHub Pages sends, and cannot be changed there
	control := strings.ToLower(strings.Join(reply.header.Values("Cache-Control"), ","))
	age := -1
	if _, rest, found := strings.Cut(control, "max-age="); found {
		_, _ = fmt.Sscan(strings.Split(rest, ",")[0], &age) // a malformed one counts as none
	}
	outcome := Failed
	if age > 0 && age <= longest {
		outcome = Warned
	}
	e.note(check, age != 0 && !strings.Contains(control, "no-cache") && !strings.Contains(control, "no-store"), outcome,
		"Cache-Control is %q, so clients miss new versions; send no-cache with files that change", control)
}

package peers

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e/sample"
)

const (
	packageBytes = 8 << 10
	manyClients  = 32
)

var client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: manyClients}, Timeout: 5 * time.Minute}

// target is a registry of one format. Both URLs end in a slash.
type target struct {
	python        bool
	writes, reads string
	authorization string
}

// upload is a package and its request, made before the clock starts.
type upload struct {
	sample.Package
	request *http.Request
}

func (to target) prepare(b testing.TB, name, version string) *upload {
	// Random, so that the archive is as large as its content, and no two are alike.
	var seed [32]byte
	copy(seed[:], version+name)
	filling := make([]byte, packageBytes)
	_, _ = rand.NewChaCha8(seed).Read(filling)
	files := sample.Files{"data.bin": string(filling)}

	u := new(upload)
	method, location, contentType, body := http.MethodPut, to.writes+name, "application/json", []byte(nil)
	if to.python {
		u.Package, method, location = sample.Wheel(name, version, files), http.MethodPost, to.writes
		contentType, body = u.Form()
	} else {
		u.Package = sample.Npm(name, version, files)
		body = u.NpmBody("latest")
	}
	var err error
	if u.request, err = http.NewRequest(method, location, bytes.NewReader(body)); err != nil {
		b.Fatal(err)
	}
	u.request.Header = http.Header{"Content-Type": {contentType}, "Authorization": {to.authorization}}
	return u
}

// outcome is one server's result in one round.
type outcome struct {
	rate    float64 // successes a second
	refused int
	lost    int   // acknowledged, but not served afterwards
	cause   error // of one failure
}

// publish sends all uploads from a number of clients, and then reads them back.
func (to target) publish(uploads []*upload, clients int) outcome {
	var next atomic.Int64
	var workers sync.WaitGroup
	failures := make([]error, len(uploads))
	start := time.Now()
	for range clients {
		workers.Go(func() {
			for i := next.Add(1) - 1; int(i) < len(uploads); i = next.Add(1) - 1 {
				_, failures[i] = exchange(uploads[i].request)
			}
		})
	}
	workers.Wait()
	elapsed := time.Since(start)

	var result outcome
	documents := map[string][]byte{}
	for i, u := range uploads {
		if failures[i] != nil {
			result.refused, result.cause = result.refused+1, failures[i]
		} else if err := to.readBack(u.Package, documents); err != nil {
			result.lost, result.cause = result.lost+1, fmt.Errorf("%s: %w", u.FileName, err)
		}
	}
	result.rate = float64(len(uploads)-result.refused) / elapsed.Seconds()
	return result
}

// readBack finds a file as an installer would, and compares its bytes.
func (to target) readBack(p sample.Package, documents map[string][]byte) (err error) {
	location, find := to.reads+p.Name, tarballOf
	if to.python {
		location, find = location+"/", linkTo
	}
	if documents[p.Name] == nil {
		if documents[p.Name], err = get(location); err != nil {
			return err
		}
	}
	link := find(documents[p.Name], p)
	if link == "" {
		return errors.New("not listed")
	}
	file, err := url.Parse(location)
	if err == nil {
		file, err = file.Parse(link)
	}
	if err != nil {
		return err
	}
	data, err := get(file.String())
	if err == nil && !bytes.Equal(data, p.Data) {
		err = errors.New("served with other bytes")
	}
	return err
}

func tarballOf(document []byte, p sample.Package) string {
	var packument struct {
		Versions map[string]struct{ Dist struct{ Tarball string } }
	}
	if json.Unmarshal(document, &packument) != nil {
		return ""
	}
	return packument.Versions[p.Version].Dist.Tarball
}

func linkTo(page []byte, p sample.Package) string {
	if link := regexp.MustCompile(`href="([^"]*/` + regexp.QuoteMeta(p.FileName) + `)#`).FindSubmatch(page); link != nil {
		return html.UnescapeString(string(link[1]))
	}
	return ""
}

func get(location string) ([]byte, error) {
	request, err := http.NewRequest(http.MethodGet, location, nil)
	if err != nil {
		return nil, err
	}
	return exchange(request)
}

func exchange(request *http.Request) ([]byte, error) {
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK && response.StatusCode != http.StatusCreated {
		err = fmt.Errorf("%s: %.200s", response.Status, body)
	}
	return body, err
}

var (
	wrkRate     = regexp.MustCompile(`Requests/sec:\s+([\d.]+)`)
	wrkFailures = regexp.MustCompile(`Non-2xx or 3xx responses: \d+|Socket errors: .*`)
)

// read leaves the load to wrk, since a client in Go would cost more than the servers.
func read(b *testing.B, location string, duration time.Duration) outcome {
	seconds := strconv.Itoa(max(1, int(duration.Seconds())))
	report, err := exec.Command("wrk", "-t1", "-c"+strconv.Itoa(manyClients), "-d"+seconds+"s", "--timeout", "30s", location).CombinedOutput()
	rate := wrkRate.FindSubmatch(report)
	if err != nil || rate == nil || wrkFailures.Match(report) {
		b.Fatalf("reading %s: %v\n%s", location, err, report)
	}
	var result outcome
	result.rate, _ = strconv.ParseFloat(string(rate[1]), 64)
	return result
}

package mirror

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/signer"
)

const (
	indexVariable = "{index}"
	askPatience   = 30 * time.Second // for a small answer
	stallPatience = 2 * time.Minute  // for the next bytes of a large one
	maxSmallFile  = 16 << 20
)

// ReportPath is the route to which a mirror with a token posts its [Report].
const ReportPath = "/api/v1/mirrors"

// Report is what a mirror with a token tells the primary in each round.
type Report struct {
	Name    string    `json:"name" minLength:"1" maxLength:"100"`
	URL     string    `json:"url,omitempty" maxLength:"500" doc:"Where the mirror is served."`
	Limited bool      `json:"limited,omitempty" doc:"It follows only the indexes that it names here."`
	Indexes []Applied `json:"indexes"`
}

// Applied is how far a mirror has come with one index.
type Applied struct {
	Index   string `json:"index"`
	Serial  int64  `json:"serial" minimum:"0"`
	Problem string `json:"problem,omitempty"`
}

// Offer answers a [Report].
type Offer struct {
	Heads map[string]index.Digest `json:"heads" doc:"The digest of the head of each index that the token may read."`
}

// offer is what a source has. A digest is empty where only git can tell.
type offer struct {
	heads   map[string]index.Digest
	private bool // it covers the private indexes
}

// source is where a mirror reads.
type source struct {
	service    client.Service // without a URL for a git repository
	git, blobs string         // with indexVariable
	only       []string
}

func isWeb(location string) bool {
	u, err := url.Parse(location)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}

func newSource(options Options) (*source, error) {
	if _, err := exec.LookPath("git"); err != nil {
		return nil, errors.New("a mirror needs git on PATH; install it")
	}
	for _, name := range options.Indexes {
		if err := index.CheckName(name); err != nil {
			return nil, err
		}
	}
	s := &source{git: options.URL, blobs: options.Blobs, only: options.Indexes}
	if options.Blobs == "" {
		top := strings.TrimRight(options.URL, "/")
		if u, _ := url.Parse(top); !isWeb(top) || u.User != nil || strings.HasSuffix(u.Path, ".git") {
			return nil, index.Errorf(index.Invalid, "give the URL of a registry, without credentials, such as https://packages.example.com; "+
				"a git repository also needs --blobs")
		}
		s.service = client.Service{URL: top, Token: options.Token}
		s.git, s.blobs = top+"/"+indexVariable+".git", top+"/"+indexVariable+"/v1/blobs"
		return s, nil
	}
	if len(s.only) == 0 {
		s.only = []string{index.Main}
	}
	if len(s.only) > 1 && !strings.Contains(s.git, indexVariable) {
		return nil, index.Errorf(index.Invalid, "a git repository holds one index; for several, write %s in its URL", indexVariable)
	}
	var err error
	if !strings.Contains(s.git, ":") { // a path, and git runs in another folder
		s.git, err = filepath.Abs(s.git)
	}
	return s, err
}

// lists reports whether the source is a registry, which lists its indexes.
func (s *source) lists() bool { return s.service.URL != "" }

func (s *source) wants(name string) bool {
	return index.CheckName(name) == nil && (len(s.only) == 0 || slices.Contains(s.only, name))
}

// offer asks what there is. With an error, it may still return the public part.
func (s *source) offer(ctx context.Context, report Report) (offer, error) {
	found := offer{heads: map[string]index.Digest{}, private: true}
	if !s.lists() {
		for _, name := range s.only {
			found.heads[name] = ""
		}
		return found, nil
	}
	var err error
	if s.service.Token != "" {
		var heads map[string]index.Digest
		heads, err = s.report(ctx, report)
		if err != nil {
			err = fmt.Errorf("presenting the token: %w", err)
		}
		for name, head := range heads {
			if s.wants(name) {
				found.heads[name] = head
			}
		}
	}
	if s.service.Token == "" || err != nil {
		var failed error
		found, failed = s.publicOffer(ctx)
		if failed != nil {
			return found, failed
		}
	}
	for _, name := range s.only {
		if _, offered := found.heads[name]; !offered && err == nil {
			err = index.Errorf(index.NotFound, "%s offers no index %s; a private one needs GRANARY_TOKEN", s.service.URL, name)
		}
	}
	return found, err
}

func (s *source) report(ctx context.Context, report Report) (map[string]index.Digest, error) {
	ctx, cancel := context.WithTimeout(ctx, askPatience)
	defer cancel()
	var answer Offer
	err := s.service.Call(ctx, http.MethodPost, ReportPath, report, &answer)
	return answer.Heads, reword(err)
}

func (s *source) publicOffer(ctx context.Context) (offer, error) {
	public := client.Service{URL: s.service.URL}
	names, err := listedIndexes(ctx, public)
	if err != nil {
		return offer{}, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !s.wants(name) })
	digests := make([]index.Digest, len(names))
	var asking errgroup.Group
	asking.SetLimit(8)
	for i, name := range names {
		asking.Go(func() error {
			if head, err := readHead(ctx, public, name); err == nil {
				digests[i] = head.Digest()
			}
			return nil // a head is only a hint that spares a fetch
		})
	}
	err = asking.Wait()
	found := offer{heads: map[string]index.Digest{}}
	for i, name := range names {
		found.heads[name] = digests[i]
	}
	return found, err
}

func listedIndexes(ctx context.Context, host client.Service) ([]string, error) {
	data, err := readSmall(ctx, host, "/"+index.ListingPath)
	if err != nil {
		return nil, err
	}
	return parseListing(host.URL, data)
}

func parseListing(location string, data []byte) (names []string, err error) {
	var listing index.Listing
	err = json.Unmarshal(data, &listing)
	if listing.Format > index.FormatVersion {
		return nil, fmt.Errorf("%s/%s: %w", location, index.ListingPath, signer.ErrNewerFormat)
	}
	if err != nil || listing.Format < 1 {
		return nil, index.Errorf(index.Invalid, "%s/%s is not a list of indexes; give the top of a registry", location, index.ListingPath)
	}
	for _, listed := range listing.Indexes {
		if index.CheckName(listed.Name) == nil {
			names = append(names, listed.Name)
		}
	}
	return names, nil
}

func readHead(ctx context.Context, host client.Service, name string) (*index.Head, error) {
	data, err := readSmall(ctx, host, "/"+name+"/"+index.HeadPath)
	if err != nil {
		return nil, err
	}
	return index.ParseHead(data)
}

func readSmall(ctx context.Context, host client.Service, path string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, askPatience)
	defer cancel()
	response, err := host.Send(ctx, http.MethodGet, path, "", nil)
	if err != nil {
		return nil, reword(err)
	}
	defer response.Body.Close()
	return io.ReadAll(io.LimitReader(response.Body, maxSmallFile))
}

// reword fits the client's advice to commands that take a URL and no --registry.
func reword(err error) error {
	if code := index.CodeOf(err); code != "" {
		return index.Errorf(code, "%s", strings.ReplaceAll(err.Error(), "--registry", "the URL"))
	}
	return err
}

func (s *source) blobsOf(settings *index.Settings) blob.Source {
	location := strings.ReplaceAll(s.blobs, indexVariable, settings.Name)
	if !isWeb(location) {
		return blob.Dir(location)
	}
	host := client.Service{URL: location}
	if settings.Private {
		host.Token = s.service.Token
	}
	return webBlobs{host}
}

// webBlobs is [blob.Web] with retries, kept connections, and an end to stalls.
type webBlobs struct{ host client.Service }

func (w webBlobs) Read(ctx context.Context, digest index.Digest) (io.ReadCloser, error) {
	ctx, cancel := context.WithCancel(ctx)
	response, err := w.host.Send(ctx, http.MethodGet, "/"+digest.Path(), "", nil) //nolint:bodyclose // the caller's to close
	if err != nil {
		cancel()
		if index.CodeOf(err) == index.NotFound {
			err = fs.ErrNotExist
		}
		return nil, reword(err)
	}
	return &watchedBody{response.Body, time.AfterFunc(stallPatience, cancel), cancel}, nil
}

type watchedBody struct {
	body   io.ReadCloser
	stall  *time.Timer
	cancel context.CancelFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.stall.Reset(stallPatience)
	return b.body.Read(p)
}

func (b *watchedBody) Close() error {
	b.stall.Stop()
	defer b.cancel()
	return b.body.Close()
}

func (m *Mirror) report() Report {
	const longestProblem = 500
	report := Report{Name: cmp.Or(m.options.Name, "mirror"), URL: m.options.BaseURL, Limited: len(m.source.only) > 0, Indexes: []Applied{}}
	for _, r := range m.all() {
		applied := Applied{Index: r.name, Serial: r.serial()}
		if problem := m.problems[r.name]; problem != nil {
			applied.Problem = fmt.Sprintf("%.*s", longestProblem, problem)
		}
		report.Indexes = append(report.Indexes, applied)
	}
	return report
}

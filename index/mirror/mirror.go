// Package mirror keeps a verified copy of a registry in a folder, and serves it.
//
// Each index goes through these steps, so that a stop at any point loses only work:
//
//	fetch into a ref of its own → verify → blobs durable → main moved → tree → head.json
//
// A mirror holds no key. What fails verification is kept as evidence and never served.
// docs/mirrors.md describes the folder.
package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

const (
	// longestPause bounds the wait after rounds that failed.
	longestPause = 10 * time.Second
)

// Options says what to mirror, and where.
type Options struct {
	// URL is a service or another mirror; with Blobs, it is a git repository.
	URL string
	// Blobs is the URL or folder of the files that a git repository names. In it and in
	// URL, "{index}" stands for the name of each of Indexes.
	Blobs string
	// Indexes limits the mirror to some. By default it takes all, or from a git repository main.
	Indexes []string
	Dir     string
	// Trust is any of the registry's trust roots.
	Trust *signer.Root
	// BaseURL is where the folder's site/ is served. By default it is that of the last
	// run, or else URL.
	BaseURL string
	// Token adds the private indexes that it may read, and has the primary list the mirror as Name.
	Token string
	Name  string
	// Shallow starts each new index from its newest commit.
	Shallow bool
	// Prune removes replaced trie nodes and records at once, for a run too short to sweep them.
	Prune bool
	// AcceptRollback lets a history under a newer trust root replace one that it does not continue.
	AcceptRollback bool
	Log            *slog.Logger
	// Progress, if set, hears of each file fetched, from one goroutine at a time.
	Progress func(indexName string, done, total int64)
}

// Mirror is an open mirror. One goroutine calls Sync, Follow and Close; it serves HTTP
// and reports its status meanwhile.
type Mirror struct {
	options Options
	folder  folder
	lock    io.Closer
	source  *source
	roots   *roots
	readers readers

	replicas atomic.Pointer[map[string]*replica] // replaced whole
	status   atomic.Pointer[Status]

	cleanStopNoted     bool // the file of a clean stop is on disk
	mayHaveUnusedBlobs bool // the store may hold blobs that no tree does
	problems           map[string]error
	swept              time.Time
}

// Open takes a folder and repairs what an unclean stop left. It asks nothing of the source.
func Open(ctx context.Context, options Options) (*Mirror, error) {
	m := &Mirror{options: options, folder: folder(options.Dir), problems: map[string]error{}, swept: time.Now()}
	if options.Log == nil {
		m.options.Log = slog.New(slog.DiscardHandler)
	}
	m.replicas.Store(&map[string]*replica{})
	var err error
	m.source, err = newSource(options)
	if err != nil {
		return nil, err
	}
	m.lock, err = m.folder.take()
	if err != nil {
		return nil, err
	}
	if err := m.open(ctx); err != nil {
		return nil, errors.Join(err, m.release())
	}
	return m, nil
}

func (m *Mirror) open(ctx context.Context) (err error) {
	m.roots, err = openRoots(m.folder.keys(), m.options.Trust)
	if err != nil {
		return err
	}
	noted, _ := os.ReadFile(m.folder.baseURL()) // there is none the first time
	m.options.BaseURL = strings.TrimRight(cmp.Or(m.options.BaseURL, string(noted), m.source.service.URL), "/")
	if !isWeb(m.options.BaseURL) {
		return index.Errorf(index.Invalid, "give --base-url the URL at which the mirror will be served, such as https://mirror.example.com")
	}
	stamps := m.folder.cleanStop().Stamps()
	m.cleanStopNoted, m.mayHaveUnusedBlobs = stamps != nil, stamps == nil
	names, err := m.folder.indexes()
	if err != nil {
		return err
	}
	for _, name := range names {
		r, err := m.openReplica(ctx, name, stamps[name])
		if err != nil {
			return fmt.Errorf("index %s: %w", name, err)
		}
		if s := r.served.Load(); s != nil && s.tip.Settings().Private && m.options.Token == "" && m.source.lists() {
			return index.Errorf(index.Unauthenticated, "%s holds private indexes, which need a token; set GRANARY_TOKEN, or use another folder",
				m.folder)
		}
	}
	if string(noted) != m.options.BaseURL {
		err = disk.WriteFile(m.folder.baseURL(), []byte(m.options.BaseURL), 0o600)
	}
	m.publishStatus()
	return errors.Join(err, m.writeListing(ctx))
}

func (m *Mirror) replica(name string) *replica { return (*m.replicas.Load())[name] }

func (m *Mirror) all() []*replica {
	return slices.SortedFunc(maps.Values(*m.replicas.Load()), func(a, b *replica) int { return strings.Compare(a.name, b.name) })
}

func (m *Mirror) put(name string, r *replica) {
	replicas := maps.Clone(*m.replicas.Load())
	replicas[name] = r
	if r == nil {
		delete(replicas, name)
	}
	m.replicas.Store(&replicas)
}

// beginWriting comes before any change to the trees or the store.
func (m *Mirror) beginWriting() error {
	if !m.cleanStopNoted {
		return nil
	}
	err := disk.Remove(string(m.folder.cleanStop()))
	m.cleanStopNoted = err != nil
	return err
}

// Sync catches every index up, once. An index that fails stays as it was and keeps no
// other back; the error then joins all that went wrong.
func (m *Mirror) Sync(ctx context.Context) error {
	problems := map[string]error{}
	offer, err := m.source.offer(ctx, m.report())
	problems[""] = err
	moved, anySynced := false, false
	for _, name := range slices.Sorted(maps.Keys(offer.heads)) {
		before := m.replica(name).serial()
		if err := m.syncIndex(ctx, name, offer.heads[name]); err != nil {
			problems[name] = fmt.Errorf("index %s: %w", name, err)
		}
		moved = moved || m.replica(name).serial() != before
		anySynced = anySynced || problems[name] == nil
	}
	// The list is unsigned, so it counts only from a source that is this registry, and whole.
	refusing := slices.ContainsFunc(m.all(), func(r *replica) bool { return r.refusal != nil && problems[r.name] != nil })
	if anySynced && !refusing {
		problems[""] = errors.Join(problems[""], m.retireMissing(ctx, offer))
	}
	problems[""] = errors.Join(problems[""], m.tidy(ctx))
	if ctx.Err() != nil {
		return ctx.Err()
	}
	err = m.noteProblems(problems)
	if moved && m.options.Token != "" && m.source.lists() {
		_, _ = m.source.report(ctx, m.report()) // the next round reports again
	}
	return err
}

// Follow syncs at an interval until ctx ends. Problems go to the log and the status.
func (m *Mirror) Follow(ctx context.Context, interval time.Duration) {
	for pause := interval; ; {
		err := m.Sync(ctx)
		if err != nil && slices.ContainsFunc(m.all(), (*replica).failing) {
			pause = max(interval, min(2*pause, longestPause))
		} else {
			pause = interval
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (m *Mirror) retireMissing(ctx context.Context, offered offer) (err error) {
	for _, r := range m.all() {
		_, listed := offered.heads[r.name]
		s := r.served.Load()
		if !listed && (offered.private || s == nil || !s.tip.Settings().Private) {
			m.options.Log.Warn("the index is no longer offered, so it is removed", "index", r.name)
			err = errors.Join(err, m.retire(ctx, r))
		}
	}
	return err
}

// tidy does what may trail the updates.
func (m *Mirror) tidy(ctx context.Context) error {
	err := m.writeListing(ctx)
	sweep := time.Since(m.swept) > site.Grace
	if sweep {
		m.swept = time.Now()
	}
	for _, r := range m.all() {
		err = errors.Join(err, r.tidy(ctx, sweep))
	}
	// An index that is cut off in mid-fetch has blobs that no tree holds yet.
	if err == nil && m.mayHaveUnusedBlobs && !slices.ContainsFunc(m.all(), (*replica).unfinished) {
		err = m.removeUnusedBlobs(ctx)
		m.mayHaveUnusedBlobs = err != nil
	}
	return err
}

func (m *Mirror) writeListing(ctx context.Context) error {
	var listed []*index.Settings
	for _, r := range m.all() {
		if s := r.served.Load(); s != nil {
			listed = append(listed, s.tip.Settings())
		}
	}
	if len(listed) == 0 {
		return nil
	}
	return site.WriteListing(ctx, m.folder.path("site"), listed)
}

// Close finishes the trees and notes a clean stop, so that the next run need not check them.
func (m *Mirror) Close(ctx context.Context) error {
	stamps, whole := map[string]string{}, !m.mayHaveUnusedBlobs
	var err error
	for _, r := range m.all() {
		if s := r.served.Load(); s != nil && !r.needsRebuild {
			err = errors.Join(err, s.site.Flush(ctx, s.tip))
			stamps[r.name] = site.Stamp(m.options.BaseURL, s.tip)
		}
		whole = whole && !r.unfinished()
	}
	if err == nil && whole && !m.cleanStopNoted {
		err = m.folder.cleanStop().Note(stamps, m.folder.path("site"), m.folder.path("private"))
	}
	return errors.Join(err, m.release())
}

func (m *Mirror) release() (err error) {
	for _, r := range m.all() {
		err = errors.Join(err, r.repo.Close())
	}
	return errors.Join(err, m.lock.Close())
}

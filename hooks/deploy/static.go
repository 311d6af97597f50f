package deploy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/hooks/internal/post"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/index/view"
)

const (
	// statePath lies at the top of a target.
	statePath = ".granary-deploy.json"
	// mostDoomed keeps the state small. Past it, the oldest go before their grace ends.
	mostDoomed = 2000
)

// state is written before the files that it tells of.
type state struct {
	Indexes map[string]*indexState `json:"indexes"`
	// Unpurged means that a CDN may hold what was replaced.
	Unpurged bool `json:"unpurged,omitempty"`
}

type indexState struct {
	// Commit is what the tree is, or is on its way to from the commit of its head. It is
	// empty while any file may be wrong.
	Commit string `json:"commit"`
	Stamp  string `json:"stamp"`
	// Doomed is the objects that Commit does not reach, with when each was replaced.
	Doomed map[index.Digest]int64 `json:"doomed,omitempty"`
}

// host is where trees go.
type host interface {
	// tree returns the folder of an index, or with a nil source the top.
	tree(source *Source) site.Tree
	remove(ctx context.Context, name string) error
	// settle makes what was written durable.
	settle() error
}

// static is one deploy of trees.
type static struct {
	host    host
	baseURL string
	purge   *Purge // nil for none
	full    bool
	workers int

	state   state
	saved   string
	changed []string // paths that a CDN may hold in an older form
}

func checkBaseURL(address string) error {
	if post.CheckURL(address) != nil || strings.ContainsAny(address, "?# \"<>") {
		return errors.New("the base URL must be where the files will be served, such as https://cdn.example.com")
	}
	return nil
}

func (s *static) run(ctx context.Context, all, chosen []Source) (reports []Report, err error) {
	s.baseURL = strings.TrimRight(s.baseURL, "/")
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	owed := s.state.Unpurged
	for _, source := range chosen {
		report, failed := s.deployIndex(ctx, source)
		if failed != nil {
			err = errors.Join(err, fmt.Errorf("index %s: %w", source.Tip.Head.Index, failed))
		} else {
			reports = append(reports, report)
		}
	}
	if err != nil {
		return reports, err
	}
	removed, err := s.relist(ctx, all)
	reports = append(reports, removed...)
	if err != nil || s.purge == nil || !s.state.Unpurged && len(s.changed) == 0 {
		return reports, err
	}
	if err := s.purge.send(ctx, s.baseURL, s.changed, owed || len(removed) > 0); err != nil {
		return reports, fmt.Errorf("purging: %w", err)
	}
	s.state.Unpurged = false
	return reports, s.save(ctx)
}

func (s *static) load(ctx context.Context) error {
	content, err := s.host.tree(nil).Open(ctx, statePath)
	if err == nil {
		defer content.Close()
		var data []byte
		data, err = io.ReadAll(io.LimitReader(content, 256<<20))
		s.saved = string(data)
	}
	s.state = parseState([]byte(s.saved))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// parseState takes a damaged state for none, and drops names that could lead out of the target.
func parseState(data []byte) state {
	var parsed state
	err := json.Unmarshal(data, &parsed)
	if err != nil || parsed.Indexes == nil {
		return state{Indexes: map[string]*indexState{}}
	}
	maps.DeleteFunc(parsed.Indexes, func(name string, noted *indexState) bool { return noted == nil || index.CheckName(name) != nil })
	for _, noted := range parsed.Indexes {
		maps.DeleteFunc(noted.Doomed, func(digest index.Digest, _ int64) bool { return !digest.Valid() })
	}
	return parsed
}

func (s *static) save(ctx context.Context) error {
	data, _ := json.Marshal(s.state) // strings and numbers always encode
	if string(data) == s.saved {
		return nil
	}
	if err := s.host.tree(nil).Write(ctx, 0, format.File{Path: statePath, Data: data}); err != nil {
		return err
	}
	s.saved = string(data)
	return s.host.settle()
}

// announce saves the state ahead of a change to what is served.
func (s *static) announce(ctx context.Context) error {
	s.state.Unpurged = s.purge != nil
	return s.save(ctx)
}

// relist writes indexes.json, and removes the indexes that were deployed and are no more.
func (s *static) relist(ctx context.Context, all []Source) (reports []Report, err error) {
	gone := maps.Clone(s.state.Indexes)
	var listed []*index.Settings
	for _, source := range all {
		if name := source.Tip.Head.Index; gone[name] != nil {
			listed = append(listed, source.Tip.Settings())
			delete(gone, name)
		}
	}
	top := s.host.tree(nil)
	listing := site.Listing(listed)
	held, err := top.Holds(ctx, listing)
	if err == nil && !held {
		s.changed = append(s.changed, index.ListingPath)
		err = s.announce(ctx)
		if err == nil {
			err = top.Write(ctx, 0, listing)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(gone)) {
		gone[name].Commit = ""
		if err == nil {
			err = s.announce(ctx)
		}
		if err == nil {
			err = s.host.remove(ctx, name)
		}
		if err == nil {
			delete(s.state.Indexes, name)
			reports = append(reports, Report{Index: name})
			err = s.save(ctx)
		}
	}
	return reports, err
}

func (s *static) deployIndex(ctx context.Context, source Source) (Report, error) {
	tip := source.Tip
	tree := &watchedTree{Tree: s.host.tree(&source), settings: tip.Settings()}
	d := &indexDeploy{static: s, Source: source, tree: tree, site: site.New(tree, s.baseURL)}
	err := d.run(ctx)
	for _, path := range tree.changed {
		s.changed = append(s.changed, tip.Head.Index+"/"+path)
	}
	return Report{tip.Head.Index, tip.Head.Serial, tree.written, tree.removed}, err
}

// indexDeploy is the deploy of one index.
type indexDeploy struct {
	*static
	Source
	tree *watchedTree
	site *site.Site
}

func (d *indexDeploy) run(ctx context.Context) error {
	head, err := d.site.Head(ctx)
	if err != nil {
		return err
	}
	noted := d.state.Indexes[d.Tip.Head.Index]
	if head == nil && noted == nil {
		if err := d.checkVacant(ctx); err != nil {
			return err
		}
	}
	if head == nil || d.full {
		return d.rebuild(ctx)
	}
	from, err := d.Tip.AtSerial(ctx, head.Serial)
	if err != nil && index.CodeOf(err) != index.NotFound {
		return err
	}
	if err != nil || from.Head.Digest() != head.Digest() {
		return d.replace(ctx, head, err != nil)
	}
	if noted == nil {
		return d.rebuild(ctx)
	}
	// A deploy that was cut off is finished first, since a later commit may undo what it wrote.
	pending, err := d.Repo.At(noted.Commit)
	if err != nil || noted.Stamp != site.Stamp(d.baseURL, pending) || pending.Head.Serial < from.Head.Serial ||
		pending.Head.Serial > d.Tip.Head.Serial {
		return d.rebuild(ctx)
	}
	err = d.update(ctx, noted, from, pending)
	if err == nil {
		err = d.sweep(ctx, noted)
	}
	if err == nil {
		err = d.update(ctx, noted, pending, d.Tip)
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errNotIncremental) || index.CodeOf(err) == index.Untrusted {
		return d.rebuild(ctx) // a file was revoked since, or the target is damaged
	}
	return err
}

// checkVacant keeps a first deploy out of somebody's folder, since it removes what is not its own.
func (d *indexDeploy) checkVacant(ctx context.Context) error {
	return d.tree.Walk(ctx, "", func(path string) error {
		return index.Errorf(index.Conflict,
			"%s/ holds other files than a deployed tree, such as %s; move them, or choose another place", d.Tip.Head.Index, path)
	})
}

// replace decides on a target whose head is no part of the history at hand.
func (d *indexDeploy) replace(ctx context.Context, head *index.Head, outOfReach bool) error {
	tip := d.Tip
	ours := head.Root <= len(tip.Chain) && head.Verify(tip.Chain[head.Root-1]) == nil
	// It was recreated, rolled back under a new root, or is older than a shallow history.
	if ours && (head.Serial < tip.Head.Since || head.Root < tip.Head.Root || outOfReach && head.Serial < tip.Head.Serial) {
		return d.rebuild(ctx)
	}
	return index.Errorf(index.Conflict,
		"the target has a head (serial %d) that this history (serial %d) does not hold; if it should be replaced, run `granary deploy --full`",
		head.Serial, tip.Head.Serial)
}

var errNotIncremental = errors.New("every file must be compared")

func (d *indexDeploy) update(ctx context.Context, noted *indexState, from, to *repo.Snapshot) error {
	if from.Commit == to.Commit {
		return nil
	}
	if !view.SameLists(from.Settings(), to.Settings()) {
		return errNotIncremental
	}
	delta, err := repo.Diff(from, to)
	if err != nil {
		return err
	}
	added, replaced, err := d.site.Objects(ctx, delta)
	if err != nil {
		return err
	}
	if noted.Doomed == nil {
		noted.Doomed = map[index.Digest]int64{}
	}
	for _, digest := range replaced {
		noted.Doomed[digest] = time.Now().Unix()
	}
	for _, digest := range added {
		delete(noted.Doomed, digest)
	}
	noted.Commit = to.Commit
	noted.Stamp = site.Stamp(d.baseURL, to)
	if err := d.announce(ctx); err != nil {
		return err
	}
	if err := d.site.Update(ctx, delta, nil); err != nil {
		return err
	}
	if err := d.site.Flush(ctx, to); err != nil {
		return err
	}
	return d.finish(ctx)
}

func (d *indexDeploy) rebuild(ctx context.Context) error {
	noted := &indexState{Doomed: map[index.Digest]int64{}}
	d.state.Indexes[d.Tip.Head.Index] = noted
	if err := d.announce(ctx); err != nil {
		return err
	}
	doomed := map[index.Digest]int64{}
	_, err := d.site.Rebuild(ctx, d.Tip, site.Options{Workers: d.workers, Prune: true, Keep: func(path string) bool {
		digest := index.Digest(path[strings.LastIndexByte(path, '/')+1:])
		replaced := digest.Valid() && path == index.ObjectPath(digest)
		if replaced {
			doomed[digest] = time.Now().Unix()
		}
		return replaced
	}})
	if err == nil {
		err = d.host.settle()
	}
	if err != nil {
		return err
	}
	noted.Commit = d.Tip.Commit
	noted.Stamp = site.Stamp(d.baseURL, d.Tip)
	noted.Doomed = doomed
	if err := d.save(ctx); err != nil {
		noted.Commit = ""
		return err
	}
	return d.finish(ctx)
}

// finish writes the head, which says that all else is there.
func (d *indexDeploy) finish(ctx context.Context) error {
	if err := d.host.settle(); err != nil {
		return err
	}
	return d.tree.writeHead(ctx)
}

// sweep removes the objects whose grace is over. The head must be that of noted.
func (d *indexDeploy) sweep(ctx context.Context, noted *indexState) error {
	oldestFirst := slices.SortedFunc(maps.Keys(noted.Doomed), func(a, b index.Digest) int { return int(noted.Doomed[a] - noted.Doomed[b]) })
	var paths []string
	for i, digest := range oldestFirst {
		if len(oldestFirst)-i > mostDoomed || time.Since(time.Unix(noted.Doomed[digest], 0)) > site.Grace {
			paths = append(paths, index.ObjectPath(digest))
		}
	}
	if len(paths) == 0 {
		return nil
	}
	if err := d.tree.Remove(ctx, d.Tip.Head.Serial, paths...); err != nil {
		return err
	}
	for _, digest := range oldestFirst[:len(paths)] {
		delete(noted.Doomed, digest)
	}
	return d.save(ctx)
}

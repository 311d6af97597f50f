package site

import (
	"context"
	"errors"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/internal/trie"
)

// Grace is the least time that a replaced trie node or record must stay, for readers in
// mid-walk and for caches that hold the head before.
const Grace = 15 * time.Minute

// Sweep removes the trie nodes and records that the tree's head does not reach, and
// did not reach at the sweep before. So the time between sweeps is the least that a
// replaced object stays for readers in mid-walk. It reports how many it removed, and
// how many wait for the next sweep.
func (s *Site) Sweep(ctx context.Context) (removed, waiting int, err error) {
	s.sweeping.Lock()
	defer s.sweeping.Unlock()
	s.mu.Lock()
	s.written = map[index.Digest]bool{}
	head, err := s.Head(ctx)
	s.mu.Unlock()
	if head == nil {
		return 0, 0, err
	}
	garbage, err := s.unreached(ctx, head)

	s.mu.Lock()
	written := s.written
	s.written = nil
	var due []index.Digest
	if written == nil || err != nil { // a rebuild came between
		garbage = nil
	}
	for digest := range garbage {
		if written[digest] {
			delete(garbage, digest)
		} else if s.doomed[digest] {
			due = append(due, digest)
		}
	}
	s.doomed = garbage
	s.mu.Unlock()

	for _, digest := range due { // one at a time, so that no commit waits long
		s.mu.Lock()
		if s.doomed[digest] && err == nil {
			delete(s.doomed, digest)
			removed++
			err = s.remove(ctx, head.Serial, index.ObjectPath(digest))
		}
		s.mu.Unlock()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return removed, len(s.doomed), err
}

// spare keeps an object that is written again from a sweep. The caller holds mu.
func (s *Site) spare(digest index.Digest) {
	delete(s.doomed, digest)
	if s.written != nil {
		s.written[digest] = true
	}
}

func (s *Site) unreached(ctx context.Context, head *index.Head) (map[index.Digest]bool, error) {
	reached := map[index.Digest]bool{head.Settings: true}
	read := func(digest index.Digest) ([]byte, error) { return readFile(ctx, s.tree, index.ObjectPath(digest)) }
	err := trie.Walk(read, head.Trie,
		func(node index.Digest) bool { reached[node] = true; return ctx.Err() == nil },
		func(_ string, value index.Digest) { reached[value] = true })
	if err != nil {
		return nil, err
	}
	garbage := map[index.Digest]bool{}
	err = s.tree.Walk(ctx, objectsFolder, func(path string) error {
		if digest, isObject := objectDigest(path); isObject && !reached[digest] {
			garbage[digest] = true
		}
		return nil
	})
	return garbage, errors.Join(err, ctx.Err())
}

package site

import (
	"errors"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/index/view"
)

// Skip notes that another process took the tree from delta.From to delta.To. The lists
// of all packages count as trailing, so the next [Site.Flush] writes those that changed.
func (s *Site) Skip(delta *repo.Delta) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	from, to := delta.From, delta.To
	if s.at != to.Commit {
		s.follow(from)
		s.feed = nil
	}
	s.at = ""
	if from.Commit == "" || !view.SameLists(from.Settings(), to.Settings()) {
		clear(s.listed)
		for _, f := range formats.All() {
			if _, lists := f.(format.Lister); lists {
				s.unlisted[f.Name()] = true
			}
		}
	}
	for _, change := range delta.Entries {
		if change.Either().Record == nil {
			continue
		}
		f, err := formats.Named(change.Either().Record.Format)
		before, after := change.Records()
		before, errBefore := Visible(to.Settings(), before)
		after, errAfter := Visible(to.Settings(), after)
		if err := errors.Join(err, errBefore, errAfter); err != nil {
			return err
		}
		s.relist(f, before, after)
	}
	s.at = to.Commit
	return nil
}

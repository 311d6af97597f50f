package approval

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/staging"
)

const (
	defaultPage = 50
	largestPage = 200
	// FeedLifetime is how old the public feed may be.
	FeedLifetime = 10 * time.Second
)

func (s *Service) view(q *question, caller *account.Caller) api.Question {
	view := q.Question
	view.Link = s.link(q.ID)
	view.May = q.permissions(caller)
	view.Votes = []api.CastVote{}
	view.May.Resolve = view.May.Resolve && q.decide(time.Now()) != index.Open
	if q.Commit == "" {
		view.Serial = 0
	}
	for _, p := range q.procedures {
		view.Standings = append(view.Standings, api.Standing{Procedure: p, Counts: q.count(p)})
	}
	for _, v := range q.votes {
		v.Binding = q.binds(v.Voter) && !v.Struck
		if v.signed != nil {
			v.KeyID = v.signed.Key.ID()
		}
		view.Votes = append(view.Votes, v.CastVote)
	}
	if q.held == nil {
		return view
	}
	for _, op := range q.held.Ops {
		if op.Release != nil && !view.May.Download { // a manifest is part of what only voters see
			release := *op.Release
			release.Manifest, op.Release = nil, &release
		}
		view.Actions = append(view.Actions, api.Action{Op: op, Subject: op.Subject(q.Index, rulesOf(op))})
	}
	return view
}

// Show returns a question with its actions. A private one is shown to its identity's
// members, its voters and its asker.
func (s *Service) Show(ctx context.Context, caller *account.Caller, id string) (api.Question, error) {
	q, err := s.find(ctx, caller, id)
	if err != nil {
		return api.Question{}, err
	}
	return s.view(q, caller), nil
}

// Filter narrows [Service.List]. Each field may be empty.
type Filter struct {
	State    string `query:"state" enum:"open,closed,all" doc:"By default, all."`
	Index    string `query:"index"`
	Identity string `query:"identity"`
	Mine     bool   `query:"mine" doc:"Only those on which the caller's vote binds."`
	Before   int64  `query:"before" doc:"The next of the page before."`
	Limit    int    `query:"limit" minimum:"0" maximum:"200" doc:"By default, 50."`
}

// List returns the questions that the caller may see, newest first, without their actions.
func (s *Service) List(ctx context.Context, caller *account.Caller, filter Filter) (api.Questions, error) {
	list := api.Questions{Questions: []api.Question{}}
	listed := caller
	if filter.Identity == "" {
		listed = caller.WithoutInvitations()
	}
	limit := min(cmp.Or(max(filter.Limit, 0), defaultPage), largestPage)
	before := cmp.Or(filter.Before, math.MaxInt64)
	for {
		rows, err := selectQuestions(ctx, s.db, false,
			`WHERE number < ? AND (? OR NOT private) AND (? OR outcome = 'open') AND (? OR outcome <> 'open')
			AND (? OR index_name = ?) AND (? OR identity = ?) ORDER BY number DESC LIMIT ?`,
			before, !caller.Anonymous(), filter.State != "open", filter.State != "closed",
			filter.Index == "", filter.Index, filter.Identity == "", filter.Identity, limit+1)
		if err != nil || len(rows) == 0 {
			return list, err
		}
		for i := range rows {
			q := &rows[i]
			if q.visibleTo(listed) && (!filter.Mine || q.binds(caller.User)) {
				if len(list.Questions) == limit {
					list.Next = before
					return list, nil
				}
				if err := q.readVotes(ctx, s.db); err != nil {
					return list, err
				}
				list.Questions = append(list.Questions, s.view(q, caller))
			}
			before = q.number
		}
	}
}

type feedCache struct {
	sync.Mutex
	data []byte
	made time.Time
}

// Feed returns the newest public questions, as the JSON of [api.Questions].
func (s *Service) Feed(ctx context.Context) ([]byte, error) {
	s.feed.Lock()
	defer s.feed.Unlock()
	if time.Since(s.feed.made) > FeedLifetime {
		list, err := s.List(ctx, new(account.Caller), Filter{Limit: largestPage})
		if err != nil {
			return nil, err
		}
		s.feed.data = audit.JSON(list)
		s.feed.made = time.Now()
	}
	return s.feed.data, nil
}

// OpenFile gives one of a question's voters a file that waits for it. The caller closes it.
func (s *Service) OpenFile(ctx context.Context, caller *account.Caller, id string, digest index.Digest) (blob.File, index.File, error) {
	if err := caller.Require(account.Login); err != nil {
		return nil, index.File{}, err
	}
	q, err := s.find(ctx, caller, id)
	switch {
	case err != nil:
		return nil, index.File{}, err
	case !q.names(caller.User):
		return nil, index.File{}, index.Errorf(index.Forbidden, "only the voters of a question download its files")
	case !q.permissions(caller).Download:
		return nil, index.File{}, index.Errorf(index.NotFound, "no files wait for this question")
	}
	file, named := q.held.files()[digest]
	if !named {
		return nil, file, index.Errorf(index.NotFound, "the question has no file with that SHA-256")
	}
	if err := s.checkLists(ctx, q, digest); err != nil {
		return nil, file, err
	}
	_, staged, err := staging.ClaimOn(ctx, s.db, id, digest)
	if err != nil {
		return nil, file, err
	}
	content, err := s.staging.Open(ctx, digest, staged)
	return content, file, err
}

// checkLists withholds a waiting file that its index has come to deny.
func (s *Service) checkLists(ctx context.Context, q *question, digest index.Digest) error {
	x, err := s.indexes.Find(ctx, q.Index)
	if err != nil || x == nil {
		return cmp.Or(err, errNoQuestion)
	}
	bringing := slices.DeleteFunc(slices.Clone(q.held.Ops), func(op index.Op) bool {
		return !slices.ContainsFunc(op.Release.Stored(), func(file index.File) bool { return file.SHA256 == digest })
	})
	return s.writer.CheckLists(ctx, x, bringing)
}

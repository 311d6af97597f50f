package compat

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/cmd/internal/e2e"
	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
)

// finishVote approves acme/undecided, which was stored with one +1 of two. No question stays open
// for more than a year, so in an older archive that +1 carries it at the deadline.
func finishVote(t *testing.T, s *service) {
	all := e2e.JSON[api.Questions](t, s.Granary(t, "question", "list", "--state", "all", "--json")).Questions
	i := slices.IndexFunc(all, func(q api.Question) bool { return strings.Contains(q.Title, "acme/undecided") })
	if i < 0 {
		t.Fatalf("the questions are %+v", all)
	}
	question := all[i]
	if time.Until(question.Deadline) > e2e.Patience {
		if question.Outcome != index.Open || question.Standings[0].Counts != (index.Counts{For: 1}) {
			t.Fatalf("the question is %+v", question)
		}
		s.Fails(t, "acme/undecided", s.binary, "latest", "acme/undecided")
		s.As(s.logIn(t, "voter")).Run(t, s.binary, "vote", question.ID, "+1")
		s.Granary(t, "question", "resolve", question.ID)
	}
	e2e.Eventually(t, "the approved release", func() error {
		output := s.In(t.TempDir()).Try(t, s.binary, "download", "generic:acme/undecided", "1.0.0")
		if output.Err != nil {
			return fmt.Errorf("%w: %s", output.Err, output)
		}
		return nil
	})
}

package console

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/write/approval"
)

func (p *Pages) addQuestions(site *web.Site) {
	const one = "/ui/questions/{id}"
	site.Page("/ui/questions", web.Anyone, p.showQuestions)
	site.Page("/ui/questions/new", web.Users, showAsk)
	site.Form("/ui/questions/new", web.Users, p.ask, showAsk)
	site.Page(one, web.Anyone, p.showQuestion)
	site.Form(one+"/vote", web.Users, p.vote, p.showQuestion)
	site.Form(one+"/edit", web.Users, p.editQuestion, p.showQuestion)
	site.Form(one+"/withdraw", web.Users, endQuestion(p.Questions.Withdraw), p.showQuestion)
	site.Form(one+"/resolve", web.Users, endQuestion(p.Questions.Resolve), p.showQuestion)
	site.Page(one+"/files/{sha256}", web.Users, p.downloadStaged)
	site.Page(one+"/changes/{action}", web.Users, p.showChanges)
}

func questionPath(id string) string { return web.Path("/ui/questions/%s", id) }

type questionsPage struct {
	api.Questions
	Show string
}

var questionsView = web.NewView[questionsPage](kit, "questions.html")

func (p *Pages) showQuestions(r *web.Request) error {
	show := r.Query("show")
	filter := approval.Filter{State: "open", Mine: show == "mine", Index: r.Query("index"), Identity: r.Query("identity"), Limit: perPage}
	if show == "closed" {
		filter.State = show
	} else if !filter.Mine {
		show = ""
	}
	filter.Before, _ = strconv.ParseInt(r.Query("after"), 10, 64) // anything else is the first page
	list, err := p.Questions.List(r.Context(), r.Caller, filter)
	if err != nil {
		return err
	}
	return questionsView.Render(r, questionsPage{list, show})
}

type askPage struct {
	Identities []string
	Methods    []index.Procedure
}

var askView = web.NewView[askPage](kit, "question-new.html")

func showAsk(r *web.Request) error {
	page := askPage{Identities: r.Caller.Identities(account.Reader)}
	for _, method := range []index.Method{index.SimpleMajority, index.Majority, index.Unanimous, index.Quorum, index.LazyConsensus} {
		page.Methods = append(page.Methods, index.Procedure{Method: method})
	}
	return askView.Render(r, page)
}

func (p *Pages) ask(r *web.Request) (err error) {
	asked := api.NewQuestion{
		Title: r.Field("title"), Description: prose(r, "description"), Identity: r.Field("identity"), Method: index.Method(r.Field("method")),
		Voters: words(r, "voters"), Private: r.PostForm.Has("private"), OwnVote: r.PostForm.Has("own-vote"),
	}
	asked.Duration, err = seconds(r, "duration")
	if err != nil {
		return err
	}
	asked.Needed, err = strconv.Atoi(cmp.Or(r.Field("needed"), "0"))
	if err != nil {
		return web.FieldError("needed", index.Errorf(index.Invalid, "the votes needed are a whole number"))
	}
	q, err := p.Questions.Ask(r.Context(), r.Caller, asked)
	return finish(r, err, questionPath(q.ID), "Your question is open.")
}

type questionPage struct {
	api.Question
	Listed  []numberedAction
	Pager   web.Pager
	Tallies []tally
	Own     api.CastVote
	Vetoes  bool // the caller's -1 would be a veto
}

type numberedAction struct {
	index.Op
	Number int // from 1
}

type tally struct {
	api.Standing
	Eligible int
	Silent   []string
}

var questionView = web.NewView[questionPage](kit, "question.html")

func (p *Pages) showQuestion(r *web.Request) error {
	q, err := p.Questions.Show(r.Context(), r.Caller, r.PathValue("id"))
	if err != nil {
		return err
	}
	page := questionPage{Question: q}
	actions, pager := paged(r, q.Actions)
	for i, action := range actions {
		page.Listed = append(page.Listed, numberedAction{action.Op, r.Offset(perPage) + i + 1})
	}
	page.Pager = pager
	votes := map[string]api.CastVote{}
	for _, vote := range q.Votes {
		votes[vote.Voter] = vote
	}
	page.Own = votes[r.Caller.User]
	for _, standing := range q.Standings {
		procedure := standing.Procedure
		silent := slices.DeleteFunc(slices.Clone(procedure.Voters), func(voter string) bool {
			return votes[voter].Voter != "" && !votes[voter].Struck || !procedure.Binds(q.Asker, voter)
		})
		page.Tallies = append(page.Tallies, tally{standing, procedure.Eligible(q.Asker), silent})
		page.Vetoes = page.Vetoes || procedure.Method.HasVeto() && procedure.Binds(q.Asker, r.Caller.User)
	}
	return questionView.Render(r, page)
}

func (p *Pages) vote(r *web.Request) error {
	ballot := api.Ballot{Choice: index.Choice(r.Field("choice")), Comment: prose(r, "comment")}
	q, err := p.Questions.Vote(r.Context(), r.Caller, r.PathValue("id"), ballot)
	return finish(r, err, questionPath(q.ID), "Your vote is cast.")
}

func (p *Pages) editQuestion(r *web.Request) error {
	wording := api.Wording{Title: new(r.Field("title")), Description: new(prose(r, "description"))}
	q, err := p.Questions.Edit(r.Context(), r.Caller, r.PathValue("id"), wording)
	return finish(r, err, questionPath(q.ID), "Saved.")
}

func endQuestion(end func(context.Context, *account.Caller, string) (api.Question, error)) web.Handler {
	return func(r *web.Request) error {
		q, err := end(r.Context(), r.Caller, r.PathValue("id"))
		return finish(r, err, questionPath(q.ID), "The question is closed.")
	}
}

func describeOutcome(q api.Question) string {
	switch {
	case q.Failed:
		return "approved, but failed"
	case q.Outcome == index.InsufficientVotes:
		return "too few votes"
	}
	return string(q.Outcome)
}

func outcomeTone(q api.Question) string {
	if q.Failed {
		return "bad"
	}
	tones := map[index.Outcome]string{
		index.Open: "info", index.Approved: "good", index.Vetoed: "bad", index.Rejected: "bad", index.InsufficientVotes: "warn",
	}
	return tones[q.Outcome]
}

// describeMethod says what passes a question.
func describeMethod(p index.Procedure) string {
	enough := "enough votes"
	if p.Needed == 1 {
		enough = "1 vote"
	} else if p.Needed > 1 {
		enough = fmt.Sprint(p.Needed, " votes")
	}
	return map[index.Method]string{
		index.SimpleMajority: "Simple majority: more votes for than against",
		index.Majority:       "Majority: " + enough + " for, and more for than against",
		index.Unanimous:      "Unanimous: " + enough + " for, and none against",
		index.Quorum:         "Quorum: passes as soon as it has " + enough + " for",
		index.LazyConsensus:  "Lazy consensus: no vote against by the deadline",
	}[p.Method]
}

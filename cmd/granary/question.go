package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/signatures"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/api"
)

func init() {
	register(publishingGroup, func() *cobra.Command {
		return commandFamily("question", "See and manage votes, on releases or on anything else",
			questionList, questionShow, questionDownload, questionAsk, questionEdit,
			questionEnding("withdraw", "End your question without a decision, and delete its files"),
			questionEnding("resolve", "End a question whose outcome the missing votes could not change"))
	})
}

// questionID takes a question's ID, or its link.
func questionID(given string) string {
	given = strings.TrimRight(given, "/")
	return given[strings.LastIndexByte(given, '/')+1:]
}

func questionPath(given string) string { return apiPath("/questions/%s", questionID(given)) }

// callAndShow makes a request whose answer is a question, and prints that.
func callAndShow(command *cobra.Command, c *connection, method, path string, request any) error {
	q, err := callAPI[api.Question](command, c, method, path, request)
	if err != nil {
		return err
	}
	return report(command, q, func(out io.Writer) { printQuestion(out, q) })
}

func standing(q api.Question) string {
	switch {
	case q.Outcome == index.Open:
		return "open until " + moment(q.Deadline)
	case q.Failed:
		return "approved, but not carried out"
	case q.Pending:
		return "approved, and being carried out"
	default:
		return strings.ReplaceAll(string(q.Outcome), "-", " ")
	}
}

func printQuestion(out io.Writer, q api.Question) {
	line := func(label, value string) {
		if value != "" { // a user's further lines are set off, so that none passes for ours
			fmt.Fprintf(out, "%s\t%s\n", label, strings.NewReplacer("\n", "\n\t| ", "\t", " ", "\r", "").Replace(value))
		}
	}
	line("Question", q.Title)
	line("About", q.Description)
	line("Link", q.Link)
	line("Asked", "by "+q.Asker+" at "+moment(q.Opened))
	line("Index", q.Index)
	line("Identity", q.Identity)
	for _, action := range q.Actions {
		op := action.Op
		line("Action", op.String()+" ("+op.Format+")")
		line("  from", op.From)
		line("  tags", strings.Join(op.Tags, ", "))
		line("  reason", op.Reason)
		for _, file := range op.Release.Stored() {
			line("  file", fmt.Sprintf("%s, %d bytes, SHA-256 %s", file.Name, file.Size, file.SHA256))
		}
	}
	for _, s := range q.Standings {
		line("Tally",
			fmt.Sprintf("%d for, %d against, %d abstaining; %s", s.Counts.For, s.Counts.Against, s.Counts.Abstain, describeProcedure(s.Procedure)))
	}
	for _, vote := range q.Votes {
		cast := string(vote.Choice) + " " + vote.Voter
		if vote.Struck {
			cast += " (struck out: the voter was suspended or deleted)"
		} else if !vote.Binding {
			cast += " (not binding)"
		}
		if vote.KeyID != "" {
			cast += fmt.Sprintf(" (signed by %.12s)", vote.KeyID)
		}
		line("Vote", strings.TrimSuffix(cast+": "+vote.Comment, ": "))
	}
	line("Outcome", standing(q))
	line("Note", q.Note)
	line("Commit", q.Commit)
}

func describeProcedure(p index.Procedure) string {
	method := string(p.Method)
	if p.Needed > 0 {
		method += fmt.Sprintf(" (%d needed)", p.Needed)
	}
	return method + " of " + strings.Join(p.Voters, ", ")
}

func questionList(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List the open questions, newest first",
		Args:    cobra.NoArgs,
		Example: "  granary question list --mine\n  granary question list --state all --identity acme",
	}
	state := command.Flags().String("state", "open", "open, closed or all")
	identity := command.Flags().String("identity", "", "only this `identity`'s")
	mine := command.Flags().Bool("mine", false, "only those on which your vote binds")
	limit := command.Flags().Int("limit", 200, "the most to list")
	command.RunE = func(command *cobra.Command, _ []string) error {
		query := url.Values{"state": {*state}, "index": {c.givenIndex(command)}, "identity": {*identity}, "mine": {strconv.FormatBool(*mine)}}
		list := api.Questions{Questions: []api.Question{}}
		for more := true; more && len(list.Questions) < *limit; more = list.Next != 0 {
			query.Set("before", strconv.FormatInt(list.Next, 10))
			query.Set("limit", strconv.Itoa(min(*limit-len(list.Questions), 200)))
			page, err := callAPI[api.Questions](command, c, http.MethodGet, apiPath("/questions")+"?"+query.Encode(), nil)
			if err != nil {
				return err
			}
			list.Questions = append(list.Questions, page.Questions...)
			list.Next = page.Next
		}
		if list.Next != 0 {
			notify(command, "there are more; raise --limit to see them")
		}
		return report(command, list, func(out io.Writer) {
			fmt.Fprintln(out, "ID\tASKER\tOUTCOME\tTITLE")
			for _, q := range list.Questions {
				fmt.Fprintf(out, "%s\t%s\t%s\t%s\n", q.ID, q.Asker, standing(q), q.Title)
			}
		})
	}
	return command
}

func questionShow(c *connection) *cobra.Command {
	return &cobra.Command{
		Use:     "show ID",
		Short:   "Show a question, by ID or link, with its files and votes",
		Args:    cobra.ExactArgs(1),
		Example: "  granary question show k3v7q2mzt5xw4hbn",
		RunE: func(command *cobra.Command, args []string) error {
			return callAndShow(command, c, http.MethodGet, questionPath(args[0]), nil)
		},
	}
}

func questionEnding(verb, short string) func(*connection) *cobra.Command {
	return func(c *connection) *cobra.Command {
		return &cobra.Command{
			Use:     verb + " ID",
			Short:   short,
			Args:    cobra.ExactArgs(1),
			Example: "  granary question " + verb + " k3v7q2mzt5xw4hbn",
			RunE: func(command *cobra.Command, args []string) error {
				return callAndShow(command, c, http.MethodPost, questionPath(args[0])+"/"+verb, nil)
			},
		}
	}
}

func questionDownload(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "download ID",
		Short:   "Fetch the files that wait for your vote",
		Args:    cobra.ExactArgs(1),
		Example: "  granary question download k3v7q2mzt5xw4hbn --out review",
	}
	dir := command.Flags().StringP("out", "o", ".", "`folder` to write to; each release gets one inside it")
	command.RunE = func(command *cobra.Command, args []string) error {
		q, err := callAPI[api.Question](command, c, http.MethodGet, questionPath(args[0]), nil)
		if err != nil {
			return err
		}
		files := signatures.StagedFiles(q, *dir)
		if len(files) == 0 {
			return errors.New("the question has no files")
		}
		for _, file := range files {
			if err := downloadStaged(command, c, questionPath(args[0]), file); err != nil {
				return err
			}
		}
		type downloaded struct {
			Files []signatures.StagedFile `json:"files"`
		}
		return report(command, downloaded{files}, func(out io.Writer) {
			for _, file := range files {
				fmt.Fprintln(out, file.Path)
			}
		})
	}
	return command
}

func downloadStaged(command *cobra.Command, c *connection, question string, file signatures.StagedFile) error {
	service, err := c.service()
	if err != nil {
		return err
	}
	response, err := service.Send(command.Context(), http.MethodGet, question+"/files/"+url.PathEscape(string(file.SHA256)), "", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return file.Save(response.Body)
}

func questionAsk(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "ask TITLE",
		Short:   "Put any question to an identity's members",
		Args:    cobra.ExactArgs(1),
		Example: "  granary question ask 'Drop support for 1.x?' --method lazy-consensus --duration 5d",
	}
	var asked api.NewQuestion
	var duration text.Duration
	flags := command.Flags()
	flags.StringVar(&asked.Description, "description", "", "more `text`")
	flags.StringVar(&asked.Identity, "identity", "", "whose question it is (default: your only `identity`)")
	flags.BoolVar(&asked.Private, "private", false, "show it only to the identity's members")
	flags.StringVar((*string)(&asked.Method), "method", string(index.SimpleMajority),
		"unanimous, majority, simple-majority, lazy-consensus or quorum")
	flags.StringSliceVar(&asked.Voters, "voter", nil, "a `member` whose vote binds; may be repeated (default: the publishers and admins)")
	flags.IntVar(&asked.Needed, "needed", 0, "the binding +1 needed, for unanimous, majority and quorum (default: the registry's)")
	flags.Var(&duration, "duration", "how long it is open, such as 36h or 5d (default: the registry's)")
	flags.BoolVar(&asked.OwnVote, "own-vote", false, "let your own vote bind")
	command.RunE = func(command *cobra.Command, args []string) error {
		asked.Title = args[0]
		asked.Duration = wholeSeconds(duration)
		return callAndShow(command, c, http.MethodPost, apiPath("/questions"), asked)
	}
	return command
}

func questionEdit(c *connection) *cobra.Command {
	command := &cobra.Command{
		Use:     "edit ID",
		Short:   "Change the wording of your open question",
		Args:    cobra.ExactArgs(1),
		Example: "  granary question edit k3v7q2mzt5xw4hbn --description 'Fixes the parser crash.'",
	}
	title := command.Flags().String("title", "", "the new `title`")
	description := command.Flags().String("description", "", "the new `text`")
	command.MarkFlagsOneRequired("title", "description")
	command.RunE = func(command *cobra.Command, args []string) error {
		wording := api.Wording{Title: ifGiven(command, "title", *title), Description: ifGiven(command, "description", *description)}
		return callAndShow(command, c, http.MethodPatch, questionPath(args[0]), wording)
	}
	return command
}

package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/signatures"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

func init() { register(publishingGroup, voteCommand) }

func voteCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "vote ID [+1|+0|-0|-1]",
		Short: "Vote on a question, or amend your vote",
		Long: `Vote on a question, given by ID or link. Your latest vote counts. Without a choice,
only the comment changes.

--sign signs the vote. With +1 and a key that the package's owner lists, it also signs
the files or the transfer, which is how a release gathers several signatures.`,
		Example: `  granary vote k3v7q2mzt5xw4hbn +1
  granary vote k3v7q2mzt5xw4hbn -1 --comment 'It ships a debug build.'
  granary vote k3v7q2mzt5xw4hbn +1 --sign --reviewed review`,
		Args: cobra.RangeArgs(1, 2),
	}
	c := addConnectionFlags(command)
	flags := command.Flags()
	keys := addSigningFlags(command).addSign(command, "sign the vote, and with +1 what it approves")
	var ballot api.Ballot
	flags.StringVarP(&ballot.Comment, "comment", "m", "", "why; a veto needs this `text`")
	reviewed := flags.String("reviewed", "", "vote only if the question's files are those that question download put in this `folder`")
	// To the flag parser, -1 and -0 look like flags.
	minusOne := flags.BoolP("minus-one", "1", false, "")
	minusZero := flags.BoolP("minus-zero", "0", false, "")
	flags.Lookup("minus-one").Hidden, flags.Lookup("minus-zero").Hidden = true, true
	addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		choices := args[1:]
		for choice, given := range map[index.Choice]bool{index.MinusOne: *minusOne, index.MinusZero: *minusZero} {
			if given {
				choices = append(choices, string(choice))
			}
		}
		if len(choices) == 1 {
			ballot.Choice = index.Choice(choices[0])
		}
		if amends := len(choices) == 0 && flags.Changed("comment") && !keys.wanted(); !amends && !ballot.Choice.Valid() {
			return errors.New("vote with one of +1, +0, -0 and -1")
		}
		if err := prepareBallot(command, c, keys, args[0], *reviewed, &ballot); err != nil {
			return err
		}
		q, err := callAPI[api.Question](command, c, http.MethodPut, questionPath(args[0])+"/vote", ballot)
		if err != nil {
			return err
		}
		if q.Failed {
			notify(command, fmt.Sprint("warning: the question passed, but its action was refused: ", q.Note))
		}
		return report(command, q, func(out io.Writer) { printQuestion(out, q) })
	}
	return command
}

// prepareBallot checks the reviewed files and signs, as far as that is asked for.
func prepareBallot(command *cobra.Command, c *connection, keys *signingFlags, id, reviewed string, ballot *api.Ballot) error {
	if reviewed == "" && !keys.wanted() {
		return nil
	}
	q, err := callAPI[api.Question](command, c, http.MethodGet, questionPath(id), nil)
	if err != nil {
		return err
	}
	for _, file := range signatures.StagedFiles(q, reviewed) {
		if reviewed != "" {
			if err := file.Check(); err != nil {
				return err
			}
		}
	}
	if !keys.wanted() {
		return nil
	}
	signer, err := keys.open(command)
	if err != nil {
		return err
	}
	q.ID = questionID(id)
	c.index = q.Index
	ballot.Signed, err = signer.SignBallot(command.Context(), q, q.May.User, ballot.Choice, func() (*client.Client, error) {
		return c.client(command)
	})
	return err
}

package hooks

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/google/go-github/v60/github"

	"github.com/granary/granary/hooks/internal/post"
)

// Dispatch starts workflows in a GitHub repository, by a repository_dispatch for each event.
type Dispatch struct {
	Repository string // OWNER/NAME
	Token      string
	API        string // the URL of the REST API, if it is not GitHub's own
	EventType  string // by default, the event's type
}

var repositoryPattern = regexp.MustCompile(`^[\w-]+/[\w.-]+$`)

// Check refuses settings that could never deliver.
func (d Dispatch) Check() error {
	const longestEventType = 100
	switch {
	case !repositoryPattern.MatchString(d.Repository):
		return errors.New("write the repository as OWNER/NAME")
	case d.Token == "":
		return errors.New("it needs a token that may write the repository's contents")
	case len(d.EventType) > longestEventType:
		return errors.New("GitHub takes an event type of 100 characters at most")
	case d.API != "":
		return post.CheckURL(d.API)
	}
	return nil
}

// Deliver implements [Sink].
func (d Dispatch) Deliver(ctx context.Context, event Event) error {
	// GitHub takes ten properties at most.
	payload, err := json.Marshal(struct {
		ID       string `json:"id"`
		Type     string `json:"type"`
		Actor    string `json:"actor"`
		Target   string `json:"target"`
		Index    string `json:"index"`
		Identity string `json:"identity"`
		Format   string `json:"format"`
		Package  string `json:"package"`
		Version  string `json:"version"`
		Commit   string `json:"commit"`
	}{
		event.Key(), event.Type, event.Actor, event.Target, event.Index,
		event.Identity, event.Format, event.Package, event.Version, event.Commit,
	})
	if err != nil {
		return err
	}
	own := *post.Client // go-github puts the token into the client that it is given
	client := github.NewClient(&own).WithAuthToken(d.Token)
	if d.API != "" {
		client.BaseURL, err = url.Parse(strings.TrimRight(d.API, "/") + "/")
		if err != nil {
			return err
		}
	}
	owner, name, _ := strings.Cut(d.Repository, "/")
	options := github.DispatchRequestOptions{EventType: cmp.Or(d.EventType, event.Type), ClientPayload: (*json.RawMessage)(&payload)}
	_, _, err = client.Repositories.Dispatch(ctx, owner, name, options)
	return err
}

// Test implements [Sink]. Its event has a type of its own, so that it starts no real work.
func (d Dispatch) Test(ctx context.Context) error {
	d.EventType = ""
	return d.Deliver(ctx, testEvent())
}

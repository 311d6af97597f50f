// Package citoken swaps a CI job's OIDC token for a publish token.
package citoken

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

const (
	given        = "GRANARY_ID_TOKEN"
	actionsURL   = "ACTIONS_ID_TOKEN_REQUEST_URL"
	actionsToken = "ACTIONS_ID_TOKEN_REQUEST_TOKEN"
)

// Available reports whether the environment offers an OIDC token.
func Available() bool { return os.Getenv(given) != "" || os.Getenv(actionsURL) != "" }

// Exchange fills in the job's token and swaps it at a registry.
func Exchange(ctx context.Context, registry string, wanted api.Exchange) (token api.Token, err error) {
	if !Available() {
		return token, errors.New("this job has no OIDC token; set " + given + ", or in GitHub Actions give it the permission id-token: write")
	}
	wanted.Token = os.Getenv(given)
	if wanted.Token == "" {
		// The audience is never the registry's to choose: it could name another service's.
		wanted.Token, err = fromActions(ctx, registry)
		if err != nil {
			return token, fmt.Errorf("getting an OIDC token from GitHub Actions: %w", err)
		}
	}
	err = client.Service{URL: registry}.Call(ctx, http.MethodPost, "/api/v1/tokens/exchange", wanted, &token)
	return token, err
}

func fromActions(ctx context.Context, audience string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, os.Getenv(actionsURL), nil)
	if err != nil {
		return "", err
	}
	query, _ := url.ParseQuery(request.URL.RawQuery) // what is malformed is left out
	query.Set("audience", audience)
	request.URL.RawQuery = query.Encode()
	request.Header.Set("Authorization", "Bearer "+os.Getenv(actionsToken))
	response, err := (&http.Client{Timeout: time.Minute}).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var answer struct{ Value string }
	err = json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&answer)
	if err != nil || answer.Value == "" {
		return "", fmt.Errorf("it answered %s, without a token", response.Status)
	}
	return answer.Value, nil
}

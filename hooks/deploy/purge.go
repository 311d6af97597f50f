package deploy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/granary/granary/hooks/internal/post"
)

const (
	purgedAtOnce = 30
	mostPurged   = 600 // paths; past them, everything is
)

// Purge tells a CDN what a deploy replaced or removed. It posts {"files":[URL…]}, or
// {"purge_everything":true} if there are many or an earlier purge failed.
type Purge struct {
	URL   string
	Token string // optional; sent as a bearer token
}

func (p *Purge) check() error {
	if p == nil {
		return nil
	}
	if err := post.CheckURL(p.URL); err != nil {
		return fmt.Errorf("the purge call: %w", err)
	}
	return nil
}

type purgeRequest struct {
	Files      []string `json:"files,omitempty"`
	Everything bool     `json:"purge_everything,omitempty"`
}

func (p *Purge) send(ctx context.Context, baseURL string, paths []string, everything bool) error {
	if everything || len(paths) > mostPurged {
		return p.post(ctx, purgeRequest{Everything: true})
	}
	var urls []string
	for _, path := range paths {
		for _, spelling := range spellings(path) {
			urls = append(urls, baseURL+"/"+spelling)
		}
	}
	for some := range slices.Chunk(urls, purgedAtOnce) {
		if err := p.post(ctx, purgeRequest{Files: some}); err != nil {
			return err
		}
	}
	return nil
}

// spellings returns the paths by which clients ask for a file.
func spellings(path string) []string {
	all := []string{path}
	if strings.Contains(path, "+") {
		all = append(all, strings.ReplaceAll(path, "+", "%2B"))
	}
	if folder, isDocument := strings.CutSuffix(path, "/index.html"); isDocument {
		all = append(all, folder, folder+"/")
		if before, scoped, found := strings.Cut(folder, "/npm/@"); found {
			all = append(all, before+"/npm/@"+strings.Replace(scoped, "/", "%2f", 1), before+"/npm/@"+strings.Replace(scoped, "/", "%2F", 1))
		}
	}
	return all
}

func (p *Purge) post(ctx context.Context, body purgeRequest) error {
	data, _ := json.Marshal(body) // strings always encode
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.URL, bytes.NewReader(data))
	if err != nil {
		return err
	}
	if p.Token != "" {
		request.Header.Set("Authorization", "Bearer "+p.Token)
	}
	return post.JSON(request)
}

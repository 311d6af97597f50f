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
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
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
		all = append(all, folderSpellings(folder)...)
	}
	return all
}

// folderSpellings returns those of INDEX/FORMAT/FOLDER that are the format's own.
func folderSpellings(folder string) []string {
	indexName, rest, _ := strings.Cut(folder, "/")
	formatName, rest, _ := strings.Cut(rest, "/")
	f, _ := formats.Named(formatName) // nil for granary's own files
	hosted, ok := f.(format.Hosted)
	if !ok || hosted.Hosting().Spellings == nil {
		return nil
	}
	var all []string
	for _, spelling := range hosted.Hosting().Spellings(rest) {
		all = append(all, indexName+"/"+formatName+"/"+spelling)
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

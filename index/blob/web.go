package blob

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"

	"github.com/granary/granary/index"
)

// Web is a [Source] under a URL, such as an index's v1/blobs. What it returns is
// unchecked: read it through [Copy].
type Web struct {
	URL   string
	Token string // optional
}

// Read implements [Source].
func (w Web) Read(ctx context.Context, digest index.Digest) (io.ReadCloser, error) {
	if !digest.Valid() {
		return nil, fs.ErrNotExist
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(w.URL, "/")+"/"+digest.Path(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept-Encoding", "identity")
	if w.Token != "" {
		request.Header.Set("Authorization", "Bearer "+w.Token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	response.Body.Close()
	if response.StatusCode == http.StatusNotFound || response.StatusCode == http.StatusGone {
		return nil, fmt.Errorf("%s: %w", request.URL.Redacted(), fs.ErrNotExist)
	}
	return nil, fmt.Errorf("%s: %s", request.URL.Redacted(), response.Status)
}

package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"

	"github.com/granary/granary/index"
)

const maxAnswerBytes = 256 << 20

// Service is the JSON API of a registry. Its answers are not signed: read packages
// through a [Client].
//
// A refusal is an [index.Error]. A request is made again after 429 or 503 with
// Retry-After, and after other failures if repeating it is harmless. The token
// never follows a redirect to another host.
type Service struct {
	URL       string
	Token     string
	Transport http.RoundTripper // nil for a default that honours proxy settings
}

// Upload is a release to publish.
type Upload struct {
	FileName   string
	Archive    *io.SectionReader
	Readme     []byte               // for an archive that cannot hold one
	Signatures index.FileSignatures // by maintainers; see [index.SignRelease]
	Format     string               // if the file's name does not tell
	Identity   string               // the owner of a new package whose name spells none
	Tags       []string
	Private    bool
	DryRun     bool // run every check and store nothing
}

// Publish adds a release to an index. Publishing the same release again changes nothing.
func (s Service) Publish(ctx context.Context, indexName string, upload Upload) (*Receipt, error) {
	query := url.Values{"filename": {upload.FileName}, "tag": upload.Tags}
	for key, value := range map[string]string{"format": upload.Format, "identity": upload.Identity} {
		if value != "" {
			query.Set(key, value)
		}
	}
	for key, set := range map[string]bool{"private": upload.Private, "dryRun": upload.DryRun} {
		if set {
			query.Set(key, "true")
		}
	}
	content, err := upload.body()
	if err != nil {
		return nil, err
	}
	receipt := new(Receipt)
	return receipt, s.call(ctx, http.MethodPost, IndexPath(indexName, "releases?"+query.Encode()), content, true, receipt)
}

// body is a request's content, which each attempt reads anew.
type body struct {
	contentType string
	parts       []*io.SectionReader
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// body frames the archive without copying it.
func (u Upload) body() (body, error) {
	if u.Readme == nil && u.Signatures == nil {
		return body{"application/octet-stream", []*io.SectionReader{u.Archive}}, nil
	}
	var frame bytes.Buffer
	form := multipart.NewWriter(&frame)
	add := func(name, fileName string, data []byte) error {
		part, err := form.CreateFormFile(name, fileName)
		if err == nil {
			_, err = part.Write(data)
		}
		return err
	}
	if err := add("archive", u.FileName, nil); err != nil {
		return body{}, err
	}
	split := frame.Len()
	if u.Readme != nil {
		if err := add("readme", "README.md", u.Readme); err != nil {
			return body{}, err
		}
	}
	if u.Signatures != nil {
		signatures, err := json.Marshal(u.Signatures)
		if err != nil {
			return body{}, err
		}
		if err := add("signatures", "signatures.json", signatures); err != nil {
			return body{}, err
		}
	}
	if err := form.Close(); err != nil {
		return body{}, err
	}
	parts := []*io.SectionReader{section(frame.Bytes()[:split]), u.Archive, section(frame.Bytes()[split:])}
	return body{form.FormDataContentType(), parts}, nil
}

// Edit yanks, unyanks, revokes, deprecates, tags, transfers or deletes, as kind says.
func (s Service) Edit(ctx context.Context, indexName string, kind index.Kind, edit Edit) (*Receipt, error) {
	content, err := jsonBody(edit)
	if err != nil {
		return nil, err
	}
	receipt := new(Receipt)
	return receipt, s.call(ctx, http.MethodPost, IndexPath(indexName, string(kind)), content, kind != index.Delete, receipt)
}

// Refresh has the service sign a new head for an index.
func (s Service) Refresh(ctx context.Context, indexName string) (*Receipt, error) {
	receipt := new(Receipt)
	return receipt, s.call(ctx, http.MethodPost, IndexPath(indexName, "refresh"), body{}, true, receipt)
}

// IndexPath is the path of a route of the API under an index, for [Service.Call].
func IndexPath(indexName, route string) string {
	return "/api/v1/indexes/" + url.PathEscape(cmp.Or(indexName, index.Main)) + "/" + route
}

// Call makes any request of the API. path starts at "/api/" and may have a query.
// request is sent as JSON and the reply is decoded into answer; either may be nil.
func (s Service) Call(ctx context.Context, method, path string, request, answer any) error {
	var content body
	if request != nil {
		var err error
		content, err = jsonBody(request)
		if err != nil {
			return err
		}
	}
	return s.call(ctx, method, path, content, idempotent(method), answer)
}

// Send is [Service.Call] for content that is not JSON. content may be nil. The
// status of the response is 2xx, and the caller closes its body.
func (s Service) Send(ctx context.Context, method, path, contentType string, content *io.SectionReader) (*http.Response, error) {
	framed := body{contentType: contentType}
	if content != nil {
		framed.parts = append(framed.parts, content)
	}
	var response *http.Response
	err := retry(ctx, idempotent(method), func() (err error) {
		response, err = s.attempt(ctx, method, path, framed) //nolint:bodyclose // the caller's to close
		return err
	})
	return response, err
}

func idempotent(method string) bool { return method != http.MethodPost && method != http.MethodPatch }

func jsonBody(request any) (body, error) {
	data, err := json.Marshal(request)
	return body{"application/json", []*io.SectionReader{section(data)}}, err
}

func (s Service) call(ctx context.Context, method, path string, content body, repeatable bool, answer any) error {
	return retry(ctx, repeatable, func() error {
		response, err := s.attempt(ctx, method, path, content)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		data, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
		if err != nil {
			return transient{error: index.Errorf(index.Unavailable, "the answer of %s was cut off: %w", s.URL, err)}
		}
		if answer == nil || response.StatusCode == http.StatusNoContent {
			return nil
		}
		if err := json.Unmarshal(data, answer); err != nil {
			return index.Errorf(index.Unavailable, "%s does not answer as a granary service (%w); check --registry", s.URL, err)
		}
		return nil
	})
}

func (s Service) attempt(ctx context.Context, method, path string, content body) (*http.Response, error) {
	const worthAsking = 1 << 20 // before sending this much, learn whether it would be refused
	base, err := baseURL(s.URL)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, base+path, nil)
	if err != nil {
		return nil, err
	}
	for _, part := range content.parts {
		request.ContentLength += part.Size()
	}
	if request.ContentLength > 0 {
		request.Body = content.open()
		request.GetBody = func() (io.ReadCloser, error) { return content.open(), nil }
	}
	if content.contentType != "" {
		request.Header.Set("Content-Type", content.contentType)
	}
	if request.ContentLength > worthAsking {
		request.Header.Set("Expect", "100-continue")
	}
	return exchange(s.Transport, request, s.Token)
}

func (b body) open() io.ReadCloser {
	var readers []io.Reader
	for _, part := range b.parts {
		readers = append(readers, io.NewSectionReader(part, 0, part.Size()))
	}
	return io.NopCloser(io.MultiReader(readers...))
}

package routes

import (
	"cmp"
	"context"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"strconv"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/http/httpapi"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/write/registry"
)

// Uploads takes archives in.
type Uploads struct {
	Access  Access
	Limits  policy.Limits
	Stage   func(content io.Reader) (*blob.Staged, error)
	Publish func(ctx context.Context, caller *account.Caller, indexName string, upload registry.Upload) (client.Receipt, error)
}

// Publish adds the route that publishes one archive.
func Publish(router *httpapi.Router, u Uploads) {
	route := httpapi.Route{
		ID: "publish", Method: http.MethodPost, Path: "/indexes/{index}/releases", Tag: packagesTag, Access: httpapi.Authenticated,
		Summary: `Publish an archive, sent bare or as the form part "archive" beside "readme" and "signatures"`,
	}
	stream := httpapi.Stream{Accepts: []string{"application/octet-stream", "multipart/form-data"}, Query: map[string]string{
		"filename": "The archive's name, which tells its format.",
		"format":   "The format, where the name does not tell.",
		"identity": "Who should own the package, if it is new.",
		"private":  "true sends it to the identity's private index.",
		"tag":      "A tag to point at the release; may be repeated.",
		"dryRun":   "true runs every check and stores nothing.",
	}}
	httpapi.HandleStream[client.Receipt](router, route, stream, func(w http.ResponseWriter, req *http.Request, caller *account.Caller) error {
		if err := u.Access.Admit(req.Context(), caller, req.PathValue("index")); err != nil {
			return err
		}
		upload, err := u.receive(req)
		defer upload.Archive.Discard()
		if err != nil {
			return err
		}
		receipt, err := u.Publish(req.Context(), caller, req.PathValue("index"), upload)
		if err == nil {
			httpapi.WriteJSON(w, httpapi.StatusOf(receipt), receipt)
		}
		return err
	})
}

// receive streams a request's archive to disk. The caller discards it, also after an error.
func (u Uploads) receive(req *http.Request) (upload registry.Upload, err error) {
	query := req.URL.Query()
	upload = registry.Upload{Format: query.Get("format"), FileName: query.Get("filename"), Identity: query.Get("identity"), Tags: query["tag"]}
	if err := readSwitches(query, map[string]*bool{"private": &upload.Private, "dryRun": &upload.DryRun}); err != nil {
		return upload, err
	}
	if limit := int64(u.Limits.Upload); req.ContentLength > limit+2*int64(u.Limits.Manifest) {
		return upload, index.Errorf(index.TooLarge, "the upload has %d bytes, over the limit of %d; leave out large files",
			req.ContentLength, limit)
	}
	if form, notForm := req.MultipartReader(); notForm != nil {
		upload.Archive, err = u.Stage(req.Body)
	} else {
		err = u.receiveForm(req.Context(), form, &upload)
	}
	if err == nil && (upload.Archive == nil || upload.FileName == "" && upload.Format == "") {
		err = index.Errorf(index.Invalid, "send an archive, and name it with ?filename=")
	}
	upload.FileName = cmp.Or(upload.FileName, "the upload")
	return upload, err
}

// readSwitches refuses a misspelt value, which must not make a package public.
func readSwitches(query url.Values, switches map[string]*bool) (err error) {
	for name, value := range switches {
		*value, err = strconv.ParseBool(query.Get(name))
		if query.Has(name) && err != nil {
			return index.Errorf(index.Invalid, "the parameter %s must be true or false", name)
		}
	}
	return nil
}

func (u Uploads) receiveForm(ctx context.Context, form *multipart.Reader, upload *registry.Upload) error {
	for {
		part, err := form.NextPart()
		if errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return nil
		} else if err != nil {
			return index.Errorf(index.Invalid, "the form is malformed or was cut off: %w", err)
		}
		switch name := part.FormName(); {
		case name == "archive" && upload.Archive == nil:
			upload.FileName = cmp.Or(upload.FileName, part.FileName())
			upload.Archive, err = u.Stage(part)
		case name == "readme" && upload.Readme == nil:
			upload.Readme, err = readPart(ctx, part, int64(u.Limits.Manifest))
		case name == "signatures" && upload.Signatures == nil:
			upload.Signatures, err = readPart(ctx, part, int64(u.Limits.Manifest))
		default:
			err = index.Errorf(index.Invalid, "the form part %q is unknown or repeated; send archive, readme and signatures, once each", name)
		}
		if err != nil {
			return err
		}
	}
}

func readPart(ctx context.Context, part *multipart.Part, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(fair.Held(ctx, part), limit+1))
	if index.CodeOf(err) != "" {
		return nil, err
	} else if err != nil {
		return nil, index.Errorf(index.Invalid, "the form part %s was cut off: %w", part.FormName(), err)
	}
	if int64(len(data)) > limit {
		return nil, index.Errorf(index.TooLarge, "the %s is over the limit of %d bytes; shorten it", part.FormName(), limit)
	}
	return data, nil
}

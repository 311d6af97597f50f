package uploader

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/granary/granary/cmd/internal/signatures"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/api"
)

// Sign has every file of every item signed.
func (b *Batch) Sign(s *signatures.Signer) (err error) {
	for _, item := range b.Items {
		if item.Err != nil {
			continue
		}
		pkg := *item.Package
		if item.Readme != nil { // as the service will add it
			pkg.Release.Files = slices.Clone(pkg.Release.Files)
			pkg.AddReadme(item.Readme)
		}
		item.Signatures, err = s.SignRelease(item.Format, pkg.Name, &pkg.Release)
		if err != nil {
			return err
		}
	}
	return s.Save()
}

// Refusal returns why the items that could not be read cannot be sent, or nil.
func (b *Batch) Refusal() (err error) {
	for _, item := range b.Items {
		if item.Err != nil {
			err = errors.Join(err, fmt.Errorf("refused %s: %w", item.Source, item.Err))
		}
	}
	return err
}

func (item *Item) content() api.Content {
	archive := item.Package.Release.Files[0]
	return api.Content{SHA256: archive.SHA256, Size: archive.Size}
}

// Manifests describes the items, which have no [Batch.Refusal], with the settings of template.
func (b *Batch) Manifests(template client.Upload) []api.Manifest {
	var manifests []api.Manifest
	for _, item := range b.Items {
		m := api.Manifest{
			FileName: item.FileName, Format: item.Format.Name(), Content: item.content(), Signatures: item.Signatures,
			Identity: template.Identity, Private: template.Private, Tags: template.Tags,
		}
		if item.Readme != nil {
			m.Readme = &api.Content{SHA256: index.Sum(item.Readme), Size: int64(len(item.Readme))}
		}
		manifests = append(manifests, m)
	}
	return manifests
}

// eachFile lists the items' files by digest. Each function lends the content to use.
func (b *Batch) eachFile() map[index.Digest]func(use func(*io.SectionReader) error) error {
	files := map[index.Digest]func(func(*io.SectionReader) error) error{}
	for _, item := range b.Items {
		files[item.content().SHA256] = func(use func(*io.SectionReader) error) error {
			file, err := os.Open(item.Path)
			if err != nil {
				return err
			}
			defer file.Close()
			return use(io.NewSectionReader(file, 0, item.content().Size))
		}
		if item.Readme != nil {
			files[index.Sum(item.Readme)] = func(use func(*io.SectionReader) error) error {
				return use(io.NewSectionReader(bytes.NewReader(item.Readme), 0, int64(len(item.Readme))))
			}
		}
	}
	return files
}

// TransactionPath is the path of a transaction in the API.
func TransactionPath(id string) string { return "/api/v1/transactions/" + url.PathEscape(id) }

// Upload sends those of the items' files that a transaction needs, and returns how many.
func (b *Batch) Upload(ctx context.Context, service client.Service, t api.Transaction, jobs int) (sent int, err error) {
	files := b.eachFile()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(max(1, jobs))
	for _, digest := range t.Needed {
		lend, ours := files[digest]
		if !ours {
			continue
		}
		sent++
		group.Go(func() error {
			return lend(func(content *io.SectionReader) error {
				response, err := service.Send(ctx, http.MethodPut, TransactionPath(t.ID)+"/files/"+string(digest), "application/octet-stream", content)
				if err != nil {
					return err
				}
				return response.Body.Close()
			})
		})
	}
	return sent, group.Wait()
}

// SendAtomically publishes the items in one commit, or none of them. Run again after it was
// cut off, it takes up the same transaction and uploads only what that lacks.
func (b *Batch) SendAtomically(
	ctx context.Context, service client.Service, indexName string, template client.Upload, jobs int, progress func(string),
) (summary api.Summary, err error) {
	if err := b.Refusal(); err != nil {
		return summary, fmt.Errorf("nothing was published: %w", err)
	}
	manifests := b.Manifests(template)
	if template.DryRun {
		return b.rehearse(ctx, service, indexName, manifests)
	}
	var t api.Transaction
	wanted := api.NewTransaction{Key: resumeKey(manifests), Releases: manifests}
	if err := service.Call(ctx, http.MethodPost, client.IndexPath(indexName, "transactions"), wanted, &t); err != nil {
		return summary, err
	}
	progress(fmt.Sprintf("Transaction %s: uploading %d of %d files", t.ID, len(t.Needed), len(b.eachFile())))
	_, err = b.Upload(ctx, service, t, jobs)
	if err == nil {
		err = service.Call(ctx, http.MethodPut, TransactionPath(t.ID)+"/close", nil, &summary)
	}
	switch {
	case err == nil:
	case index.CodeOf(err) == "" || concernsAll(err):
		err = fmt.Errorf("%w; run the same command again to resume the transaction %s", err, t.ID)
	default: // a refusal, which must not leave its files against the quota
		if failed := service.Call(ctx, http.MethodDelete, TransactionPath(t.ID), nil, nil); failed != nil {
			progress("warning: the transaction " + t.ID + " stays open: " + failed.Error())
		}
	}
	return summary, err
}

// resumeKey is the same for the same files. What else the manifests say is replaced on resuming.
func resumeKey(manifests []api.Manifest) string {
	var files []string
	for _, m := range manifests {
		files = append(files, fmt.Sprintln(m.FileName, m.Contents()))
	}
	slices.Sort(files)
	return string(index.Sum(fmt.Append(nil, files)))
}

// rehearse is a dry run. It goes through the bulk route, which keeps nothing.
func (b *Batch) rehearse(ctx context.Context, service client.Service, indexName string, manifests []api.Manifest) (api.Summary, error) {
	file, err := os.CreateTemp(b.dir, "")
	if err != nil {
		return api.Summary{}, err
	}
	err = b.writeTar(file, manifests)
	err = errors.Join(err, file.Close())
	if err != nil {
		return api.Summary{}, err
	}
	return SendBulk(ctx, service, indexName, file.Name(), url.Values{"atomic": {"true"}, "dryRun": {"true"}})
}

func (b *Batch) writeTar(out io.Writer, manifests []api.Manifest) error {
	buffered := bufio.NewWriter(out)
	archive := tar.NewWriter(buffered)
	add := func(name string, size int64, content io.Reader) error {
		err := archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o644})
		if err == nil {
			_, err = io.Copy(archive, content)
		}
		return err
	}
	declared, err := json.Marshal(api.Manifests{Releases: manifests})
	if err == nil {
		err = add(api.ManifestsFile, int64(len(declared)), bytes.NewReader(declared))
	}
	for digest, lend := range b.eachFile() {
		if err == nil {
			err = lend(func(content *io.SectionReader) error { return add(string(digest), content.Size(), content) })
		}
	}
	if err != nil {
		return err
	}
	if err := archive.Close(); err != nil {
		return err
	}
	return buffered.Flush()
}

// SendBulk publishes the releases in a tar or zip, in one request.
func SendBulk(ctx context.Context, service client.Service, indexName, path string, query url.Values) (summary api.Summary, err error) {
	file, err := os.Open(path)
	if err != nil {
		return summary, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return summary, err
	}
	if !info.Mode().IsRegular() {
		return summary, index.Errorf(index.Invalid, "%s is not a file; --bulk takes a tar or zip of built files", path)
	}
	response, err := service.Send(ctx, http.MethodPost, client.IndexPath(indexName, "bulk?"+query.Encode()),
		"application/octet-stream", io.NewSectionReader(file, 0, info.Size()))
	if err != nil {
		return summary, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&summary); err != nil {
		return summary, index.Errorf(index.Unavailable, "the answer was cut off (%w); sending the archive again is safe", err)
	}
	return summary, nil
}

// Results words a summary as [Batch.Send] would, naming items by their source. b may be nil.
func (b *Batch) Results(summary api.Summary) []Result {
	sources := map[index.Digest]string{}
	if b != nil {
		for _, item := range b.Items {
			sources[item.content().SHA256] = item.Source
		}
	}
	results := []Result{}
	for _, outcome := range summary.Releases {
		results = append(results, Result{
			Source: cmp.Or(sources[outcome.SHA256], outcome.FileName), Receipt: outcome.Receipt, Error: outcome.Error,
		})
	}
	return results
}

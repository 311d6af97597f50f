package uploader

import (
	"context"
	"io"
	"os"
	"slices"
	"sync"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// DefaultJobs is how many uploads run at once. Those that wait together share a commit.
const DefaultJobs = 32

// Result is what became of an item: a receipt, or a refusal.
type Result struct {
	Source string `json:"source"`
	*client.Receipt
	Error *client.Problem `json:"error,omitempty"`
}

// Sender publishes one item.
type Sender func(ctx context.Context, item *Item) (*client.Receipt, error)

// To returns the sender that uploads to an index, with the settings of template.
func To(service client.Service, indexName string, template client.Upload) Sender {
	return func(ctx context.Context, item *Item) (*client.Receipt, error) {
		file, err := os.Open(item.Path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		upload := template
		upload.FileName = item.FileName
		upload.Format = item.Format.Name()
		upload.Readme = item.Readme
		upload.Signatures = item.Signatures
		upload.Archive = io.NewSectionReader(file, 0, item.Package.Release.Files[0].Size)
		return service.Publish(ctx, indexName, upload)
	}
}

// Send publishes the items, several at once, each after the items that it depends
// on, and tells done of each result, one at a time. A refused item does not hold up
// the others. The error is one that all would meet, such as a bad token; the items
// not sent by then have no result.
func (b *Batch) Send(ctx context.Context, jobs int, send Sender, done func(Result)) ([]Result, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	finished := map[*Item]chan struct{}{}
	for _, item := range b.Items {
		finished[item] = make(chan struct{})
	}
	results := make([]Result, len(b.Items))
	slots := make(chan struct{}, max(1, jobs))
	prerequisites := prerequisites(b.Items)
	var reporting sync.Mutex
	var all sync.WaitGroup
	for i, item := range b.Items {
		all.Go(func() {
			defer close(finished[item])
			for _, earlier := range prerequisites[item] {
				<-finished[earlier]
			}
			result, err := Result{Source: item.Source}, item.Err
			if err == nil {
				slots <- struct{}{}
				defer func() { <-slots }()
				if ctx.Err() != nil {
					return
				}
				result.Receipt, err = send(ctx, item)
				if err != nil && (ctx.Err() != nil || concernsAll(err)) {
					stop(err)
					return
				}
			}
			if err != nil {
				result.Receipt = nil
				result.Error = problemOf(err)
			}
			reporting.Lock()
			defer reporting.Unlock()
			results[i] = result
			done(result)
		})
	}
	all.Wait()
	return slices.DeleteFunc(results, func(r Result) bool { return r.Receipt == nil && r.Error == nil }), context.Cause(ctx)
}

func concernsAll(err error) bool {
	code := index.CodeOf(err)
	return code == index.Unauthenticated || code == index.Unavailable || code == index.ReadOnly || code == index.RateLimited
}

func problemOf(err error) *client.Problem {
	problem := &client.Problem{Code: index.CodeOf(err), Message: err.Error()}
	if problem.Code == "" {
		problem.Code = index.Invalid
	}
	return problem
}

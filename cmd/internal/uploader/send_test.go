package uploader

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
)

// batchOf packs one project for each name and the name that it depends on.
func batchOf(t *testing.T, pairs ...[2]string) *Batch {
	batch, err := NewBatch("")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(batch.Close)
	for _, pair := range pairs {
		manifest := fmt.Sprintf("name = 'acme/%s'\nversion = '1.0.0'\n[dependencies]\n'acme/%s' = '^1'\n", pair[0], pair[1])
		batch.AddProject(pair[0], fstest.MapFS{"granary.toml": {Data: []byte(manifest)}}, "")
	}
	return batch
}

func TestDependenciesGoFirstAndRefusalsStopNothing(t *testing.T) {
	batch := batchOf(t, [2]string{"app", "lib"}, [2]string{"lib", "core"}, [2]string{"core", "outside"},
		[2]string{"yin", "yang"}, [2]string{"yang", "yin"}, [2]string{"bad name", "core"})
	var mu sync.Mutex
	var sent []string
	results, err := batch.Send(t.Context(), DefaultJobs, func(_ context.Context, item *Item) (*client.Receipt, error) {
		mu.Lock()
		defer mu.Unlock()
		if sent = append(sent, item.Source); item.Source == "lib" {
			return nil, index.Errorf(index.Conflict, "taken")
		}
		return &client.Receipt{Changed: true}, nil
	}, func(Result) {})
	at := func(name string) int { return slices.Index(sent, name) }
	if err != nil || len(sent) != 5 || at("core") > at("lib") || at("lib") > at("app") {
		t.Fatal(sent, err)
	}
	if !results[0].Changed || results[1].Error.Code != index.Conflict || results[5].Error.Code != index.Invalid {
		t.Errorf("%+v", results)
	}
}

func TestABadTokenIsTriedOnce(t *testing.T) {
	attempts := 0
	pair := batchOf(t, [2]string{"a", "x"}, [2]string{"b", "x"})
	results, err := pair.Send(t.Context(), 1, func(context.Context, *Item) (*client.Receipt, error) {
		attempts++
		return nil, index.Errorf(index.Unauthenticated, "log in")
	}, func(Result) {})
	if index.CodeOf(err) != index.Unauthenticated || attempts != 1 || len(results) != 0 {
		t.Fatal(results, err, attempts)
	}
}

package request

import (
	"testing"

	"github.com/granary/granary/index"
)

func TestLargeRequestsShareMemory(t *testing.T) {
	var memory Memory
	hold := func(megabytes int, want index.Code) (answered func()) {
		t.Helper()
		ctx, answered := memory.Open(t.Context())
		var err error
		for i := 0; i < megabytes && err == nil; i++ {
			err = Hold(ctx, 1<<20)
		}
		if index.CodeOf(err) != want {
			t.Fatalf("holding %d MiB gives %v", megabytes, err)
		}
		return answered
	}
	hold(500, "")() // alone, only its route's limit counts
	first := hold(61, "")
	refused := hold(6, index.Unavailable)
	second := hold(5, "") // what the refused one had is free at once
	hold(2, index.Unavailable)()
	hold(1, "")()
	refused()
	second()
	if first(); memory.lent != 0 {
		t.Errorf("%d bytes are still lent", memory.lent)
	}
}

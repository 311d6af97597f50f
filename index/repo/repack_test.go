package repo_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/granary/granary/index"
)

// Each round is merged before the next version of any package exists.
func TestRepackingInStepsIsNearlyAsSmallAsPackingAnew(t *testing.T) {
	x := started(t)
	git(t, x.Repo, "version")
	for version := range 12 {
		for i := range 12 {
			must(x.Commit(x.Generic(fmt.Sprint("acme/p", i), fmt.Sprintf("1.%d.0", version), fmt.Sprint(i, version))))
		}
		must(0, x.Repo.Repack(t.Context(), false))
	}
	size := func() int64 {
		packs := must(filepath.Glob(filepath.Join(x.Repo.Dir(), "objects", "pack", "*.pack")))
		if len(packs) != 1 {
			t.Fatalf("%d packs", len(packs))
		}
		return must(os.Stat(packs[0])).Size()
	}
	must(x.Commit(x.Generic("acme/last", "1.0.0", "last")))
	must(0, x.Repo.Repack(t.Context(), true))
	inSteps := size()
	git(t, x.Repo, "repack", "-a", "-d", "-f", "-q")
	if anew := size(); inSteps > anew*11/10 {
		t.Errorf("%d bytes, where packing anew gives %d", inSteps, anew)
	}
}

func TestRepackingKeepsObjectsThatALargerPackHoldsToo(t *testing.T) {
	x := started(t)
	git(t, x.Repo, "version")
	for i := range 12 {
		must(x.Commit(x.Generic(fmt.Sprint("acme/p", i), "1.0.0", "one")))
	}
	must(0, x.Repo.Repack(t.Context(), true))
	must(x.Commit(edit(index.Yank, "1.0.0")))
	must(x.Commit(edit(index.Unyank, "1.0.0"))) // the record and its folders are as they were
	must(0, x.Repo.Repack(t.Context(), false))
	if verified, err := verify(t, x); err != nil || verified.Commits != 16 || x.Repo.Packs() != 2 {
		t.Fatalf("%+v in %d packs: %v", verified, x.Repo.Packs(), err)
	}
	git(t, x.Repo, "fsck", "--strict")
}

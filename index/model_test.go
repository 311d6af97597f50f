package index_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
)

type emptyIndex struct{ settings index.Settings }

func (e emptyIndex) Settings() *index.Settings            { return &e.settings }
func (emptyIndex) Record(index.ID) (*index.Record, error) { return nil, nil }
func (emptyIndex) KeyList(string) (*index.KeyList, error) { return nil, nil }

// committed hides that a state is a change, as a commit does.
type committed struct{ index.State }

func firstChange(settings index.Settings) *index.Change {
	settings.Name = "main"
	return index.NewChange(emptyIndex{settings}, formats.Rules, 2, time.Now())
}

func nextChange(after *index.Change) *index.Change {
	return index.NewChange(committed{after}, formats.Rules, after.Serial()+1, time.Now())
}

// parseOp reads "KIND FORMAT NAME VERSION [FILE=CONTENT]".
func parseOp(line string) index.Op {
	words := append(strings.Fields(line), "", "")
	op := index.Op{Kind: index.Kind(words[0]), Format: words[1], Name: words[2], Version: words[3], By: "admin", Owner: "acme"}
	switch name, content, _ := strings.Cut(words[4], "="); op.Kind {
	case index.Publish:
		op.Release = &index.Release{Version: op.Version, Files: []index.File{{Name: name, SHA256: index.Sum([]byte(content))}}}
	case index.Tag:
		op.Tags = []string{name}
	case index.Transfer:
		op.Version, op.To = "", op.Version
	}
	return op
}

func TestWhatAnOperationMayDo(t *testing.T) {
	const changes, repeats = "changes", "repeats"
	const first = "publish generic acme/a 1.0.0 f=one"
	for name, c := range map[string]struct {
		volatile bool
		ops      []string // all but the last succeed
		want     string
	}{
		"the same bytes again":            {false, []string{first, first}, repeats},
		"other bytes":                     {false, []string{first, "publish generic acme/a 1.0.0 f=two"}, "conflict"},
		"other bytes under another name":  {false, []string{first, "publish generic acme/a 1.0.0 g=two"}, "conflict"},
		"other bytes as another build":    {false, []string{"publish npm a 1.0.0 f=one", "publish npm a 1.0.0+b2 f=two"}, "conflict"},
		"other bytes in a volatile index": {true, []string{first, "publish generic acme/a 1.0.0 f=two"}, changes},
		"the same bytes after a yank":     {false, []string{first, "yank generic acme/a 1.0.0", first}, repeats},
		"the same bytes after a revoke":   {false, []string{first, "revoke generic acme/a", first}, "revoked"},
		"unyanking a tombstone":           {false, []string{first, "revoke generic acme/a 1.0.0", "unyank generic acme/a 1.0.0"}, "revoked"},
		"tagging a tombstone":             {false, []string{first, "revoke generic acme/a 1.0.0", "tag generic acme/a 1.0.0 next"}, "revoked"},
		"revoking twice":                  {false, []string{first, "revoke generic acme/a", "revoke generic acme/a 1.0.0"}, repeats},
		"a tag that is a version":         {false, []string{first, "tag generic acme/a 1.0.0 2.0.0"}, "invalid"},
		"yanking what is not there":       {false, []string{first, "yank generic acme/a 2.0.0"}, "not_found"},
		"deleting":                        {false, []string{first, "delete generic acme/a 1.0.0"}, "forbidden"},
		"deleting in a volatile index":    {true, []string{first, "delete generic acme/a 1.0.0"}, changes},
		"evicting outside a cache":        {false, []string{first, "evict generic acme/a 1.0.0"}, "forbidden"},
		"another identity's name":         {false, []string{"publish generic other/a 1.0.0 f=one"}, "forbidden"},
		"after a transfer":                {false, []string{first, "transfer generic acme/a other", "yank generic acme/a 1.0.0"}, "forbidden"},
		"a transfer again":                {false, []string{first, "transfer generic acme/a other", "transfer generic acme/a other"}, repeats},
		"an equal name":                   {false, []string{"publish cargo a-b 1.0.0 f=one", "publish cargo A_b 2.0.0 f=two"}, "conflict"},
		"a later Python file":             {false, []string{"publish pypi a 1.0 f=one", "publish pypi a 1.0.0 g=two"}, changes},
		"a changed Python file":           {false, []string{"publish pypi a 1.0 f=one", "publish pypi a 1.0 f=two"}, "conflict"},
		"a file outside its folder":       {false, []string{"publish generic acme/a 1.0.0 ../f=one"}, "invalid"},
		"no version":                      {false, []string{"publish generic acme/a one f=one"}, "invalid"},
	} {
		change, got := firstChange(index.Settings{Volatile: c.volatile}), ""
		for i, line := range c.ops {
			change = nextChange(change)
			changed, err := change.Apply(parseOp(line))
			if got = string(index.CodeOf(err)); err == nil {
				got = map[bool]string{true: changes, false: repeats}[changed[0]]
			}
			if i < len(c.ops)-1 && got != changes {
				t.Fatalf("%s: %s: %s %v", name, line, got, err)
			}
		}
		if got != c.want || (len(change.Ops()) > 0) != (got == changes) {
			t.Errorf("%s: got %s with %d operations, want %s", name, got, len(change.Ops()), c.want)
		}
	}
}

func TestOperationsApplyTogetherOrNotAtAll(t *testing.T) {
	change := firstChange(index.Settings{Volatile: true})
	_, err := change.Apply(parseOp("publish generic acme/a 1.0.0 f=one"), parseOp("yank generic acme/b 1.0.0"))
	if err == nil || len(change.Records()) > 0 {
		t.Fatalf("%v left %v", err, change.Records())
	}
	_, err = change.Apply(parseOp("publish generic acme/a 1.0.0 f=one"), parseOp("publish generic acme/a 1.0.0 f=two"))
	if !errors.Is(err, index.ErrNextCommit) {
		t.Fatalf("replacing within one commit could not be replayed, yet: %v", err)
	}
}

func TestARecordSpellsOutLatestAndPreviousInAnyOrderOfArrival(t *testing.T) {
	change := firstChange(index.Settings{})
	for _, line := range []string{"1.10.0 old", "3.0.0-rc.1 new", "1.2.0 old", "2.1.0 new", "1.9.0 old", "2.0.0 new"} {
		version, compiler, _ := strings.Cut(line, " ")
		op := parseOp("publish generic acme/a " + version + " f=" + version)
		op.Release.Compiler = compiler
		if _, err := change.Apply(op); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := change.Apply(parseOp("yank generic acme/a 2.1.0"), parseOp("revoke generic acme/a 1.9.0")); err != nil {
		t.Fatal(err)
	}
	data, _ := change.Records()[index.ID{Format: "generic", Key: "acme/a"}].Marshal()
	record, err := index.ParseRecord(data)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, release := range record.Releases {
		got = append(got, release.Previous+"<"+release.Version)
	}
	if want := "<1.2.0 1.2.0<1.9.0 1.2.0<1.10.0 1.10.0<2.0.0 2.0.0<2.1.0 2.1.0<3.0.0-rc.1"; strings.Join(got, " ") != want {
		t.Errorf("the order is %v", got)
	}
	want := []index.Latest{{Version: "2.0.0", Compiler: "new"}, {Version: "1.10.0", Compiler: "old"}}
	if !reflect.DeepEqual(record.Latest, want) {
		t.Errorf("latest is %v", record.Latest)
	}
	if lines := strings.Count(string(data), "\n"); lines != len(record.Releases)+2 {
		t.Errorf("the record has %d lines:\n%s", lines, data)
	}
}

func FuzzFileName(f *testing.F) {
	f.Add("JSONStream", "!j!s!o!n!stream")
	f.Add("a/b", "a,b")
	f.Add("nul", "..")
	f.Fuzz(func(t *testing.T, a, b string) {
		name := index.FileName(a)
		if a != b && strings.EqualFold(name, index.FileName(b)) {
			t.Fatalf("%q and %q are both %s", a, b, name)
		}
		if len(name) > 200 || strings.ContainsAny(name, `/\:*?"<>|%# `) ||
			strings.HasPrefix(name, ".") || strings.HasSuffix(name, ".") || name == "nul" {
			t.Fatalf("%q gives %s", a, name)
		}
	})
}

func FuzzParseRecordAndHead(f *testing.F) {
	f.Add([]byte(`{"format":"generic","name":"a/b","releases":[null]}`))
	f.Add([]byte(`{"name":"a/b","releases":[{"version":"1.0.0","files":[{"sha256":"` + index.Sum(nil) + `"}]}]}`))
	f.Add([]byte(`{"payload":"eyJmb3JtYXQiOjF9"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if head, err := index.ParseHead(data); err == nil && !head.Trie.Valid() {
			t.Fatalf("accepted %+v", head)
		}
		record, err := index.ParseRecord(data)
		if err != nil {
			return
		}
		if encoded, err := record.Marshal(); err == nil {
			if again, err := index.ParseRecord(encoded); err != nil || len(again.Releases) != len(record.Releases) {
				t.Fatalf("%s does not read back: %v", encoded, err)
			}
		}
	})
}

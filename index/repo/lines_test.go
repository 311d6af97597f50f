package repo

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/granary/granary/index"
)

func FuzzLinesAgreeWithWholeRecords(f *testing.F) {
	record := &index.Record{Format: "generic", Name: "acme/a"}
	for i := range 3 {
		record.Releases = append(record.Releases, &index.Release{Version: fmt.Sprint("1.0.", i), Files: []index.File{{SHA256: index.Sum(nil)}}})
	}
	old := &Entry{Record: record}
	if err := old.encodeRecord(nil); err != nil {
		f.Fatal(err)
	}
	f.Add(old.Data)
	f.Add(bytes.Replace(old.Data, []byte("1.0.1"), []byte("1.0.7"), 1))
	f.Add(bytes.Replace(old.Data, []byte("\n,"), []byte(","), 1))
	f.Add(bytes.Replace(old.Data, old.lines[1], []byte("null\n"), 1))
	f.Add(bytes.Replace(old.Data, append([]byte(","), old.lines[1]...), nil, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		byLines := &Entry{Data: data}
		whole, err := index.ParseRecord(data)
		if errLines := byLines.parseRecord(old); (err == nil) != (errLines == nil) {
			t.Fatalf("whole: %v; by lines: %v", err, errLines)
		} else if err != nil {
			return
		}
		want, err := whole.Marshal()
		if errLines := byLines.encodeRecord(old); (err == nil) != (errLines == nil) || err == nil && !bytes.Equal(byLines.Data, want) {
			t.Fatalf("by lines:\n%s\nwhole:\n%s", byLines.Data, want)
		}
	})
}

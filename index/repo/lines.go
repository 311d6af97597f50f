package repo

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/granary/granary/index"
)

// A record has a line for each release, and a commit changes few of them. So the next
// version of a record is written, and read, at the cost of the lines that differ.

const (
	releasesOpen  = `,"releases":[` + "\n"
	releasesClose = "]}\n"
)

// splitLines returns a record's first line and those of its releases, less their commas.
func splitLines(data []byte) (header []byte, lines [][]byte, ok bool) {
	body, closed := bytes.CutSuffix(data, []byte(releasesClose))
	for line := range bytes.Lines(body) {
		switch {
		case header == nil:
			header = line
		case len(lines) == 0:
			lines = append(lines, line)
		default:
			line, found := bytes.CutPrefix(line, []byte(","))
			lines = append(lines, line)
			closed = closed && found
		}
	}
	return header, lines, closed && bytes.HasSuffix(header, []byte(releasesOpen)) && bytes.HasSuffix(body, []byte("\n"))
}

// encodeRecord sets the bytes of a record's entry: those of [index.Record.Marshal].
func (e *Entry) encodeRecord(old *Entry) error {
	known := map[*index.Release][]byte{}
	if old != nil {
		known = make(map[*index.Release][]byte, len(old.lines))
		for i, line := range old.lines {
			known[old.Record.Releases[i]] = line
		}
	}
	fresh := *e.Record
	fresh.Releases = slices.DeleteFunc(slices.Clone(fresh.Releases), func(release *index.Release) bool { return known[release] != nil })
	data, err := fresh.Marshal()
	if err != nil {
		return err
	}
	header, freshLines, _ := splitLines(data)
	if len(fresh.Releases) < len(e.Record.Releases) {
		data = append(make([]byte, 0, len(data)+len(old.Data)), header...)
		for i, release := range e.Record.Releases {
			line := known[release]
			if line == nil {
				line, freshLines = freshLines[0], freshLines[1:]
			}
			if i > 0 {
				data = append(data, ',')
			}
			data = append(data, line...)
		}
		data = append(data, releasesClose...)
	}
	e.Data = data
	e.Digest = index.Sum(data)
	_, e.lines, _ = splitLines(data)
	return nil
}

// parseRecord reads the bytes of a record's entry, sharing the releases that old has too.
func (e *Entry) parseRecord(old *Entry) (err error) {
	if old != nil {
		parsed := e.parseLines(old)
		if parsed {
			return nil
		}
	}
	e.Record, err = index.ParseRecord(e.Data)
	return err
}

// parseLines reports false for anything but one release on each line.
func (e *Entry) parseLines(old *Entry) bool {
	header, lines, ok := splitLines(e.Data)
	if !ok || !json.Valid(slices.Concat(bytes.TrimSuffix(header, []byte(releasesOpen)), []byte("}"))) {
		return false
	}
	record, err := index.ParseRecord(slices.Concat(header, []byte(releasesClose)))
	if err != nil || len(record.Releases) > 0 {
		return false
	}
	record.Releases = make([]*index.Release, len(lines))
	for i, line := range lines {
		// What is unchanged lies as far from the start, or from the end, as it did.
		for _, was := range []int{i, i - len(lines) + len(old.lines)} {
			if was >= 0 && was < len(old.lines) && bytes.Equal(line, old.lines[was]) {
				record.Releases[i] = old.Record.Releases[was]
				break
			}
		}
		if record.Releases[i] == nil {
			one, err := index.ParseRecord(slices.Concat([]byte(`{"releases":[`), line, []byte(releasesClose)))
			if err != nil || len(one.Releases) != 1 || !json.Valid(line) {
				return false
			}
			record.Releases[i] = one.Releases[0]
		}
	}
	e.Record, e.lines = record, lines
	return true
}

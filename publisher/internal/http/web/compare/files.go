package compare

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/http/web/contents"
	"github.com/granary/granary/publisher/internal/lru"
)

// The limits for one pair of archives.
const (
	maxText     = 256 << 10 // bytes of a file whose lines are compared
	maxAllText  = 8 << 20   // bytes of such files, on each side
	maxListed   = 1000      // changed files
	maxLines    = 1500      // shown of one file
	maxAllLines = 6000
	maxAllShown = 1 << 20 // bytes in those lines
	foldedFrom  = 150     // lines
)

type input struct {
	open    contents.Opener
	file    index.File // without a name, an archive with nothing in it
	version string
}

type changedFiles struct {
	Files                            []changedFile
	Added, Removed, Changed, Same    int
	Unlisted, linesShown, bytesShown int
}

type changedFile struct {
	Path, Change, Note string
	Plus, Minus        int
	Lines              []line
	Folded             bool
}

type line struct {
	Before, After int    // numbers; 0 where the line is not
	Kind          string // add, remove, same or gap
	Text          string
}

type member struct {
	sum  [sha256.Size]byte
	size int64
	mode fs.FileMode
	text []byte // nil unless it is to be shown
}

func (m *member) differs(other *member) bool {
	return m == nil || other == nil || m.sum != other.sum || m.kind() != other.kind()
}

func (m *member) kind() string {
	switch {
	case !m.mode.IsRegular():
		return "a link or device"
	case m.mode&0o111 != 0:
		return "executable"
	}
	return "a plain file"
}

// members reads an archive, and keeps the text of those that differ from the others, if given.
func (in input) members(ctx context.Context, f format.Format, others map[string]*member) (map[string]*member, error) {
	all, room := map[string]*member{}, maxAllText
	if in.file.Name == "" {
		return all, nil
	}
	var head bytes.Buffer
	buffer := make([]byte, 32<<10)
	return all, contents.Walk(ctx, f, in.open, in.file, func(entry format.Entry, content io.Reader) error {
		hash := sha256.New()
		head.Reset()
		wanted := others != nil && entry.Size <= int64(min(maxText, room))
		if wanted {
			content = io.TeeReader(content, &head)
		}
		if _, err := io.CopyBuffer(hash, struct{ io.Reader }{content}, buffer); err != nil {
			return err
		}
		path := strings.Replace(entry.Path, "-"+in.version+".dist-info/", "-*.dist-info/", 1)
		for all[path] != nil { // an installer may take either, so show both
			path += " (again)"
			if len(path) > len(entry.Path)+100 {
				return index.Errorf(index.Invalid, "it holds %s many times", entry.Path)
			}
		}
		m := &member{sum: [sha256.Size]byte(hash.Sum(nil)), size: entry.Size, mode: entry.Mode}
		all[path] = m
		if wanted && m.differs(others[path]) {
			m.text = append([]byte{}, head.Bytes()...)
			room -= head.Len()
		}
		return nil
	})
}

var compared = lru.New[string, *changedFiles](16 << 20)

func compareArchives(ctx context.Context, f format.Format, before, after input) (*changedFiles, error) {
	key := fmt.Sprint(f.Name(), before.file.SHA256, " ", after.file.SHA256)
	if kept := compared.Get(key); kept != nil {
		return kept, nil
	}
	// The old archive is read twice, so that only changed files are held in memory.
	olds, err := before.members(ctx, f, nil)
	if err != nil {
		return nil, err
	}
	news, err := after.members(ctx, f, olds)
	if err != nil {
		return nil, err
	}
	olds, err = before.members(ctx, f, news)
	if err != nil {
		return nil, err
	}
	all, c := maps.Clone(olds), new(changedFiles)
	maps.Copy(all, news)
	// Manifests, and the install scripts in them, are at the top and must not fall to a limit.
	for _, path := range slices.SortedFunc(maps.Keys(all), func(a, b string) int {
		return cmp.Or(min(strings.Count(a, "/"), 1)-min(strings.Count(b, "/"), 1), cmp.Compare(a, b))
	}) {
		c.add(path, olds[path], news[path])
	}
	if after.file.SHA256 != "" && (before.file.Name == "" || before.file.SHA256 != "") {
		compared.Put(key, c, c.bytesShown+64*c.linesShown+256*len(c.Files))
	}
	return c, nil
}

func (c *changedFiles) add(path string, before, after *member) {
	file := changedFile{Path: visible(path), Change: "changed"}
	absent := &member{text: []byte{}}
	switch {
	case !before.differs(after):
		c.Same++
		return
	case before == nil:
		c.Added, file.Change, before = c.Added+1, "added", absent
	case after == nil:
		c.Removed, file.Change, after = c.Removed+1, "removed", absent
	default:
		c.Changed++
	}
	if len(c.Files) == maxListed {
		c.Unlisted++
		return
	}
	if after != absent && before.kind() != after.kind() {
		file.Note = "It is now " + after.kind() + ". "
	}
	sizes := fmt.Sprintf(" (%d bytes before, %d after).", before.size, after.size)
	switch {
	case before.text == nil || after.text == nil:
		file.Note += "Too large to show" + sizes
	case !isText(before.text) || !isText(after.text):
		file.Note += "Not text" + sizes
	default:
		c.addLines(&file, before.text, after.text)
	}
	c.Files = append(c.Files, file)
}

func isText(data []byte) bool { return utf8.Valid(data) && bytes.IndexByte(data, 0) < 0 }

func (c *changedFiles) addLines(file *changedFile, before, after []byte) {
	var oldNumber, newNumber, position, leftOut int
	for text := range strings.Lines(string(diff.Diff("a", before, "b", after))) {
		if position++; position <= 3 { // the names of the files
			continue
		}
		l := line{Kind: "gap", Text: strings.TrimRight(text[1:], "\r\n")}
		switch text[0] {
		case '@':
			var count int
			_, _ = fmt.Sscanf(text, "@@ -%d,%d +%d", &oldNumber, &count, &newNumber) // diff wrote it
			l.Text = "⋯"
			if oldNumber <= 1 && newNumber <= 1 {
				continue
			}
		case '+':
			l.Kind, l.After, newNumber, file.Plus = "add", newNumber, newNumber+1, file.Plus+1
		case '-':
			l.Kind, l.Before, oldNumber, file.Minus = "remove", oldNumber, oldNumber+1, file.Minus+1
		case ' ':
			l.Kind = "same"
			l.Before = oldNumber
			l.After = newNumber
			oldNumber++
			newNumber++
		}
		if leftOut > 0 || len(file.Lines) == maxLines || c.linesShown == maxAllLines || c.bytesShown+len(text) > maxAllShown {
			leftOut++
			continue
		}
		l.Text = strings.Clone(visible(l.Text)) // or the cache would hold the whole diff
		file.Lines = append(file.Lines, l)
		c.linesShown++
		c.bytesShown += len(l.Text)
	}
	if leftOut > 0 {
		file.Note += fmt.Sprintf("%d more lines are not shown; download both files to see them.", leftOut)
	}
	file.Folded = len(file.Lines) > foldedFrom || file.Change == "removed"
}

// visible spells out the characters that would hide or reorder code before a reviewer's eyes.
func visible(text string) string {
	hidden := func(r rune) bool { return r != '\t' && unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp) }
	if !strings.ContainsFunc(text, hidden) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if hidden(r) {
			fmt.Fprintf(&out, "⟦%U⟧", r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

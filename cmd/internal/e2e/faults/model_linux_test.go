package faults

import (
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/granary/granary/cmd/internal/e2e"
)

// inode is a file or folder as programs see it, and as the disk is sure to hold it.
type inode struct {
	entries, syncedEntries map[string]*inode // nil for a file
	data, syncedData       []byte
}

// model replays a trace of system calls on a folder. It keeps no promise beyond POSIX's:
// fsync on a file saves its content, and fsync on a folder saves its names.
type model struct {
	t       *testing.T
	path    string
	root    *inode
	syncing map[string]func() // by thread: what its unfinished fsync will have saved
	begun   map[string]string // by thread: the first half of its unfinished call
	// sent is told of what is written to a socket.
	sent func(data string)
}

// Those after a question mark exist only on some processors.
const tracedCalls = "?open,openat,?mkdir,mkdirat,write,pwrite64,ftruncate,fsync,fdatasync," +
	"?rename,?renameat,renameat2,?link,linkat,?unlink,unlinkat,?rmdir"

func newModel(t *testing.T, path string) *model {
	return &model{t: t, path: path, root: readInode(t, path), syncing: map[string]func(){}, begun: map[string]string{}}
}

func readInode(t *testing.T, path string) *inode {
	entries, err := os.ReadDir(path)
	if err != nil {
		data, err := os.ReadFile(path)
		e2e.Must(t, err)
		return &inode{data: data, syncedData: slices.Clone(data)}
	}
	folder := &inode{entries: map[string]*inode{}}
	for _, entry := range entries {
		folder.entries[entry.Name()] = readInode(t, filepath.Join(path, entry.Name()))
	}
	folder.syncedEntries = maps.Clone(folder.entries)
	return folder
}

// find returns the folder that holds a path, and the name in it; or nil outside the model.
func (m *model) find(path string) (map[string]*inode, string) {
	if !filepath.IsAbs(path) { // only git uses such paths, from the repository
		path = filepath.Join(m.path, "indexes", "main.git", path)
	}
	rest, inside := strings.CutPrefix(filepath.Clean(path), filepath.Dir(m.path)+"/")
	entries, names := map[string]*inode{filepath.Base(m.path): m.root}, strings.Split(rest, "/")
	for _, name := range names[:len(names)-1] {
		if inside = inside && entries[name] != nil; inside {
			entries = entries[name].entries
		}
	}
	if !inside {
		return nil, ""
	}
	return entries, names[len(names)-1]
}

func (m *model) at(path string) *inode {
	entries, name := m.find(path)
	return entries[name]
}

func (m *model) set(path string, to *inode) {
	if entries, name := m.find(path); entries != nil && to != nil {
		entries[name] = to
	} else {
		delete(entries, name)
	}
}

var resumed = regexp.MustCompile(`^<\.\.\. \w+ resumed>`)

// step takes one line of strace -f -y -xx.
func (m *model) step(line string) {
	thread, text, _ := strings.Cut(strings.TrimSpace(line), " ")
	text = strings.TrimSpace(text)
	if first, unfinished := strings.CutSuffix(text, " <unfinished ...>"); unfinished {
		m.begun[thread] = first
		m.begin(thread, first)
		return
	}
	if mark := resumed.FindString(text); mark != "" {
		text = m.begun[thread] + text[len(mark):]
	} else {
		m.begin(thread, text)
	}
	if end := strings.LastIndex(text, " = "); end > 0 && !strings.ContainsAny(text[end+3:end+4], "-?") {
		name, texts, plain := parseCall(text[:end])
		result, _ := strconv.Atoi(text[end+3:])
		m.finish(thread, name, texts, plain, result)
	}
}

// parseCall returns a call's name, its paths and data, and its other arguments.
func parseCall(text string) (name string, texts, plain []string) {
	name, arguments, _ := strings.Cut(text, "(")
	for argument := range strings.SplitSeq(strings.TrimSuffix(strings.TrimSpace(arguments), ")"), ", ") {
		start, end := strings.IndexAny(argument, `"<`), strings.LastIndexAny(argument, `">`)
		if start < 0 || end <= start {
			plain = append(plain, argument)
			continue
		}
		decoded, err := hex.DecodeString(strings.ReplaceAll(argument[start+1:end], `\x`, ""))
		if err != nil {
			decoded = []byte(argument[start+1 : end])
		}
		if strings.HasSuffix(argument, "(deleted)") {
			decoded = []byte("/deleted")
		}
		texts = append(texts, string(decoded))
	}
	return name, texts, plain
}

// begin notes what counts from the start of a call: an answer may arrive, and a sync saves
// only what came before.
func (m *model) begin(thread, text string) {
	switch name, texts, _ := parseCall(text); {
	case name == "write" && len(texts) == 2 && strings.HasPrefix(texts[0], "socket:"):
		m.sent(texts[1])
	case name == "fsync" || name == "fdatasync":
		m.syncing[thread] = func() {}
		if node := m.at(texts[0]); node != nil {
			entries, data := maps.Clone(node.entries), slices.Clone(node.data)
			m.syncing[thread] = func() { node.syncedEntries, node.syncedData = entries, data }
		}
	}
}

func (m *model) finish(thread, name string, texts, plain []string, result int) {
	paths, flags := texts, strings.Join(plain, " ")
	if strings.HasSuffix(name, "at") || name == "renameat2" { // each path follows its folder
		paths = nil
		for pair := range slices.Chunk(texts, 2) {
			if !filepath.IsAbs(pair[1]) {
				pair[1] = filepath.Join(pair[0], pair[1])
			}
			paths = append(paths, pair[1])
		}
	}
	switch node := m.at(paths[0]); name {
	case "open", "openat":
		if node == nil && strings.Contains(flags, "O_CREAT") {
			m.set(paths[0], new(inode))
		} else if node != nil && strings.Contains(flags, "O_TRUNC") {
			node.data = nil
		}
	case "mkdir", "mkdirat":
		m.set(paths[0], &inode{entries: map[string]*inode{}, syncedEntries: map[string]*inode{}})
	case "write", "pwrite64", "ftruncate":
		if node != nil && filepath.IsAbs(paths[0]) {
			node.change(name, texts, plain, result)
		}
	case "fsync", "fdatasync":
		m.syncing[thread]()
	case "rename", "renameat", "renameat2":
		var other *inode
		if strings.Contains(flags, "RENAME_EXCHANGE") {
			other = m.at(paths[1])
		}
		m.set(paths[1], node)
		m.set(paths[0], other)
	case "link", "linkat":
		m.set(paths[1], node)
	default:
		m.set(paths[0], nil)
	}
}

func (n *inode) change(call string, texts, plain []string, written int) {
	offset, _ := strconv.Atoi(plain[len(plain)-1])
	switch call {
	case "write": // nothing that is traced seeks
		n.data = append(n.data, texts[1][:written]...)
	case "ftruncate":
		n.data = append(n.data, make([]byte, max(offset-len(n.data), 0))...)[:offset]
	default:
		n.data = append(n.data, make([]byte, max(offset+written-len(n.data), 0))...)
		copy(n.data[offset:], texts[1][:written])
	}
}

// crash writes what a disk might hold after power loss. Each name and each file's content
// that was not synced survives with a chance; with 0, none does.
func (n *inode) crash(t *testing.T, path string, random *rand.Rand, chance float64) {
	if n.entries == nil {
		data := n.syncedData
		if random.Float64() < chance {
			data = n.data
		}
		e2e.Must(t, os.WriteFile(path, data, 0o600))
		return
	}
	e2e.Must(t, os.Mkdir(path, 0o700))
	names := slices.Concat(slices.Collect(maps.Keys(n.entries)), slices.Collect(maps.Keys(n.syncedEntries)))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child := n.syncedEntries[name]
		if random.Float64() < chance {
			child = n.entries[name]
		}
		if child != nil {
			child.crash(t, filepath.Join(path, name), random, chance)
		}
	}
}

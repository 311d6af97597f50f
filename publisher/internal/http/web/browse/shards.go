package browse

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"strings"
	"unicode"

	"github.com/granary/granary/publisher/internal/http/web"
)

// unsharded is how many packages assets/search.js loads at once. With more, a package is in
// one shard for the first two letters of each word in its name and summary.
const unsharded = 1000

type shardList struct {
	Shards map[string]int    `json:"shards"` // the packages in each; one, "all", for a small site
	Labels map[string]string `json:"labels"` // by format
}

type shardEntry struct {
	Name    string `json:"n"`
	Format  string `json:"f"`
	Index   string `json:"i"`
	Kind    string `json:"k,omitempty"`
	Version string `json:"v"`
	Summary string `json:"s,omitempty"`
	Folder  string `json:"u"` // under /ui/
}

// shardsOf names shards in hexadecimal, which any disk takes.
func shardsOf(text string) map[string]bool {
	shards := map[string]bool{}
	for word := range strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
		letters := []rune(word)
		shards[hex.EncodeToString([]byte(string(letters[:min(len(letters), 2)])))] = true
	}
	return shards
}

func (w *writer) writeSearch(ctx context.Context) error {
	shards := map[string][]*shardEntry{}
	for _, p := range w.packages {
		entry := &shardEntry{
			p.Name, p.Format, p.Index, p.Kind, p.Version, web.Clip(p.Summary, 160),
			strings.TrimPrefix(web.StaticPackageFolder(p.Index, p.Format, p.Name, ""), "/ui/"),
		}
		names := map[string]bool{"all": true}
		if len(w.packages) > unsharded {
			names = shardsOf(entry.Name + " " + entry.Summary)
		}
		for name := range names {
			shards[name] = append(shards[name], entry)
		}
	}
	list := shardList{map[string]int{}, map[string]string{}}
	for _, name := range formatNames() {
		list.Labels[name] = formatLabel(name)
	}
	for name, entries := range shards {
		list.Shards[name] = len(entries)
		if err := writeJSON(ctx, w, "/ui/search/shards/"+name+".json", entries); err != nil {
			return err
		}
	}
	return writeJSON(ctx, w, "/ui/search/shards.json", list)
}

func writeJSON[T any](ctx context.Context, w *writer, path string, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return w.write(ctx, path, data)
}

package site

import (
	"bytes"
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/repo"
)

// The feed lists the newest releases by what the records say, not by history, so
// that a clone of depth 1 gives the same bytes.
const feedLength = 30

type feedEntry struct {
	XMLName xml.Name  `xml:"entry"`
	ID      string    `xml:"id"`
	Title   string    `xml:"title"`
	Updated time.Time `xml:"updated"`
	Author  string    `xml:"author>name"`
	Link    feedLink  `xml:"link"`
	Summary string    `xml:"summary,omitempty"`
	Serial  int64     `xml:"urn:granary:v1 serial"`
	Package string    `xml:"urn:granary:v1 package"`

	encoded []byte
}

type feedLink struct {
	Href string `xml:"href,attr"`
}

func hasFeed(settings *index.Settings) bool { return !settings.Private && !settings.Partial() }

// withReleases adds the releases of a record that are among the newest.
func withReleases(feed []feedEntry, entry *repo.Entry, where format.Site) []feedEntry {
	for _, release := range slices.Backward(releasesOf(entry.Record)) { // the newest tend to be last
		first := release.Files[0]
		if len(feed) == feedLength && first.Serial < feed[feedLength-1].Serial {
			continue
		}
		record := entry.Record
		item := feedEntry{
			ID: "urn:granary:" + record.Format + ":" + url.PathEscape(record.Name) + ":" + url.PathEscape(release.Version) + ":" +
				string(first.SHA256[:16]),
			Title: record.Name + " " + release.Version, Updated: first.Time, Author: first.Publisher, Summary: release.Summary,
			Link: feedLink{where.URL + "/" + recordPath(record)}, Serial: first.Serial, Package: entry.Key,
		}
		if release.State != index.Live {
			item.Title, item.Summary = item.Title+" ("+string(release.State)+")", release.Reason
		}
		feed = insertEntry(feed, item)
	}
	return feed
}

func insertEntry(feed []feedEntry, item feedEntry) []feedEntry {
	i, _ := slices.BinarySearchFunc(feed, item, func(a, b feedEntry) int {
		return cmp.Or(cmp.Compare(b.Serial, a.Serial), strings.Compare(a.ID, b.ID))
	})
	feed = slices.Insert(feed, i, item)
	return feed[:min(len(feed), feedLength)]
}

func feedFile(feed []feedEntry, settings *index.Settings, where format.Site) (format.File, error) {
	escaped := func(text string) string {
		var out strings.Builder
		_ = xml.EscapeText(&out, []byte(text)) // to memory
		return out.String()
	}
	updated := time.Unix(0, 0).UTC()
	if len(feed) > 0 {
		updated = feed[0].Updated
	}
	out := bytes.NewBuffer(make([]byte, 0, 512*(len(feed)+1)))
	fmt.Fprintf(out, "%s<feed xmlns=\"http://www.w3.org/2005/Atom\">\n"+
		"<id>%[2]s</id><link rel=\"self\" href=\"%[2]s\"/><title>%s</title><updated>%s</updated>\n",
		xml.Header, escaped(where.URL+"/"+index.FeedPath),
		escaped("Releases in "+cmp.Or(settings.Title, settings.Name)), updated.Format(time.RFC3339))
	for i := range feed {
		if feed[i].encoded == nil {
			var err error
			feed[i].encoded, err = xml.Marshal(feed[i])
			if err != nil {
				return format.File{}, err
			}
		}
		out.Write(feed[i].encoded)
		out.WriteByte('\n')
	}
	out.WriteString("</feed>\n")
	return format.File{Path: index.FeedPath, Data: out.Bytes()}, nil
}

// updateFeed returns the feed after a delta, if that may differ.
func (u *update) updateFeed(ctx context.Context, delta *repo.Delta) ([]format.File, error) {
	if !hasFeed(u.settings) || len(delta.Entries) == 0 && delta.From.Head.Settings == delta.To.Head.Settings {
		return nil, nil
	}
	feed, whole := u.feed, true
	if feed == nil {
		var err error
		feed, whole, err = u.readFeed(ctx)
		if err != nil {
			return nil, err
		}
	}
	wasFull := len(feed) == feedLength
	var oldest feedEntry
	if wasFull {
		oldest = feed[feedLength-1]
	}
	for _, change := range delta.Entries {
		feed = slices.DeleteFunc(feed, func(item feedEntry) bool { return item.Package == change.Either().Key })
	}
	for _, change := range delta.Entries {
		if change.New != nil {
			feed = withReleases(feed, change.New, u.where)
		}
	}
	// After a deletion, any release of the index may be the one to move up.
	if !whole || wasFull && (len(feed) < feedLength || insertEntry([]feedEntry{oldest}, feed[feedLength-1])[0].ID != feed[feedLength-1].ID) {
		feed = feed[:0]
		err := delta.To.Walk(ctx, func(entry *repo.Entry) error {
			feed = withReleases(feed, entry, u.where)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	u.feed = feed
	file, err := feedFile(feed, u.settings, u.where)
	return []format.File{file}, err
}

func (u *update) readFeed(ctx context.Context) (feed []feedEntry, whole bool, err error) {
	data, err := readFile(ctx, u.tree, index.FeedPath)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, false, err
	}
	var parsed struct {
		Entries []feedEntry `xml:"entry"`
	}
	whole = xml.Unmarshal(data, &parsed) == nil && len(parsed.Entries) <= feedLength
	for i := range parsed.Entries {
		parsed.Entries[i].XMLName = xml.Name{}
	}
	return parsed.Entries, whole, nil
}

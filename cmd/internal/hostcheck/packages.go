package hostcheck

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/site"
)

// How much of an index is read in search of packages that show a trap.
const (
	mostNodes   = 40
	mostRecords = 12 // of each format, and as many again with awkward names
)

// sampleKeys returns keys of the trie. They are only hints: each record is then verified.
func (e *exam) sampleKeys(ctx context.Context, root index.Digest) (keys []string) {
	for pending, read := []index.Digest{root}, 0; len(pending) > 0 && read < mostNodes; read++ {
		var node struct{ Children, Entries map[string]index.Digest }
		if digest := pending[len(pending)-1]; digest.Valid() {
			_ = json.Unmarshal(e.get(ctx, index.ObjectPath(digest)).body, &node) // a damaged node yields no sample
		}
		pending = append(pending[:len(pending)-1], slices.Sorted(maps.Values(node.Children))...)
		keys = append(keys, slices.Sorted(maps.Keys(node.Entries))...)
	}
	return keys
}

// sampleFiles returns documents and artifacts that the host should have.
func (e *exam) sampleFiles(ctx context.Context, reader *client.Client, head *index.Head) (documents, artifacts []format.File, err error) {
	settings, err := reader.Settings(ctx)
	if err != nil {
		return nil, nil, err
	}
	taken := map[string]int{}
	for _, key := range e.sampleKeys(ctx, head.Trie) {
		ref := index.ParseRef(key)
		formatName, name := ref.Format, ref.Name
		f, unknown := formats.Named(formatName)
		kind := formatName
		if strings.HasPrefix(name, "@") || strings.Contains("/"+name, "/_") {
			kind += " awkward"
		}
		taken[kind]++
		if unknown != nil || taken[kind] > mostRecords {
			continue
		}
		record, err := reader.Record(ctx, formatName, name)
		if index.CodeOf(err) == index.Forbidden || index.CodeOf(err) == index.NotFound {
			continue
		} else if err != nil {
			return nil, nil, err
		}
		served, err := site.Served(settings, record)
		if err != nil || len(served) == 0 || len(settings.Merge) > 0 {
			continue
		}
		own, _ := site.Documents(f, record, format.Site{URL: e.url + "/" + e.index}) // what cannot be rendered is not there
		documents = append(documents, own...)
		for _, release := range record.Releases {
			for _, file := range site.Artifacts(f, record, release) {
				if slices.ContainsFunc(served, func(stored index.File) bool { return stored.SHA256 == file.Blob && stored.Size <= maxAnswer }) {
					artifacts = append(artifacts, file)
				}
			}
		}
	}
	return documents, artifacts, nil
}

// with runs a check on the first file that fits, or notes that there is none.
func (e *exam) with(check string, files []format.File, fits func(path string) bool, run func(check string, file format.File)) {
	if i := slices.IndexFunc(files, func(file format.File) bool { return fits(file.Path) }); i >= 0 {
		run(check, files[i])
	} else {
		e.note(check, true, Skipped, "no package was found to try it with")
	}
}

func pathLike(glob string) func(string) bool {
	return func(path string) bool { return index.MatchGlob(glob, path) }
}

func (e *exam) checkPackages(ctx context.Context, reader *client.Client, head *index.Head) {
	documents, artifacts, err := e.sampleFiles(ctx, reader, head)
	e.note("signed records", err != nil, Failed, "%v", err)
	if err != nil {
		return
	}
	e.checkDocuments(ctx, documents)
	intact := func(advice string) func(string, format.File) {
		return func(check string, file format.File) {
			reply := e.get(ctx, file.Path)
			e.note(check, reply.status != http.StatusOK || file.Blob != "" && index.Sum(reply.body) != file.Blob, Failed,
				"%s gives %s and not the file; %s", file.Path, reply, advice)
		}
	}
	e.with("+ in file names", artifacts, pathLike("*+*"), intact("S3 reads + as a space, so deploy with granary, which stores both keys"))
	e.with("names that start with _", slices.Concat(artifacts, documents), pathLike("*/_*"), intact("GitHub Pages needs a .nojekyll"))
	e.with("uploads are no pages", artifacts, pathLike("v1/blobs/*"), func(check string, file format.File) {
		reply := e.get(ctx, file.Path)
		e.note(check, isPage(reply), Failed, "a browser may render %s; send it as application/octet-stream", file.Path)
	})
	// An archive under its own name, where there is one: hosts go by the extension.
	slices.SortStableFunc(artifacts, func(a, b format.File) int { return gzipRank(a) - gzipRank(b) })
	e.with("archives as they are", artifacts, pathLike("*"), func(check string, file format.File) {
		reply := e.get(ctx, file.Path, "Accept-Encoding", "gzip")
		encoding := reply.header.Get("Content-Encoding")
		e.note(check, reply.status != http.StatusOK || encoding != "" || index.Sum(reply.body) != file.Blob, Failed,
			"%s gives %s, with Content-Encoding %q; an archive must come unchanged and without that header", file.Path, reply, encoding)
		if control := reply.header.Get("Cache-Control"); head.Volatile {
			e.checkFresh("caching of archives", reply)
		} else {
			e.note("caching of archives", !strings.Contains(control, "immutable"), Warned,
				"Cache-Control is %q; released files never change, so send max-age=31536000, immutable", control)
		}
	})
}

// isPage reports whether a browser may run what is in an answer.
func isPage(reply answer) bool {
	kind := strings.ToLower(reply.header.Get("Content-Type"))
	sniffed := kind == "" && reply.header.Get("X-Content-Type-Options") == ""
	return reply.status == http.StatusOK && (sniffed || strings.Contains(kind, "html") || strings.Contains(kind, "xml")) &&
		!strings.Contains(reply.header.Get("Content-Security-Policy"), "sandbox")
}

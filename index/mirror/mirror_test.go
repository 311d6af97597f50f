package mirror

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/internal/indextest"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/signer"
)

func TestUpdatesFetchOnlyWhatChangedAndRevokedContentGoes(t *testing.T) {
	p := newPrimary(t)
	var many []index.Op
	for i := range 150 { // past one trie node, and past what is synced file by file
		many = append(many, p.main.Generic(fmt.Sprint("acme/p", i), "1.0.0", fmt.Sprint(i)))
	}
	must(p.main.Commit(many...))
	other, options := p.create("other", nil), p.options()
	publish(other, "1.0.0") // the same file as in main
	p.wantCopy(options)
	p.asked("")
	if p.wantCopy(options); p.asked(".git") > 0 {
		t.Error("it fetched with nothing new")
	}
	publish(p.main, "1.1.0")
	edit(p.main, index.Yank, "1.0.0")
	if p.wantCopy(options); p.asked("/blobs/") != 1 {
		t.Error("it did not fetch exactly the new file")
	}
	edit(p.main, index.Unyank, "1.0.0")
	edit(p.main, index.Revoke, "1.1.0")
	p.wantCopy(options)
	edit(p.main, index.Revoke, "1.0.0")
	p.wantCopy(options)
	options.BaseURL = "https://elsewhere.example.com"
	must(0, once(t.Context(), options))
	if config := files(options.Dir + "/site/main/cargo")["config.json"]; !strings.Contains(config, options.BaseURL) {
		t.Errorf("after a new base URL, config.json is %s", config)
	}
}

func TestABadSignatureIsRefusedAndKept(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	head := *p.main.Tip.Head
	head.Serial, head.Previous = head.Serial+1, head.Digest()
	commit := commitHead(p.main, must(head.Sign(must(signer.GenerateKey()))).Bytes())
	p.wantFailure(options, "refused commit "+commit)
	evidence := files(filepath.Join(options.Dir, "evidence", "main", commit))
	if evidence["verified-head.json"] != string(p.main.Tip.Head.Bytes()) || evidence["refused-head.json"] == "" ||
		!strings.Contains(evidence["reason.txt"], "signature") {
		t.Errorf("the evidence is %v", evidence)
	}
	m := must(Open(t.Context(), options))
	plumb(m.replica("main").repo, "", "cat-file", "-e", refusedRefs+commit)
	server := httptest.NewServer(m)
	refs := plumb(p.main.Repo, "", "ls-remote", server.URL+"/main.git")
	if strings.Contains(refs, commit) || !strings.Contains(refs, p.main.Tip.Commit) {
		t.Errorf("the mirror offers %s", refs)
	}
	if m.Sync(t.Context()) == nil || !m.Status().Indexes[0].Refused {
		t.Errorf("the status is %+v", m.Status())
	}
	rewind(p.main, p.main.Tip)
	publish(p.main, "1.1.0")
	if err := m.Sync(t.Context()); err != nil || m.Status().Indexes[0].Refused {
		t.Errorf("it did not recover with the source: %v", err)
	}
	server.Close()
	must(0, m.Close(t.Context()))
	p.wantCopy(options)
}

func TestARewrittenHistoryIsTakenOnlyUnderANewRootAndWhenAsked(t *testing.T) {
	p := newPrimary(t)
	options, fork := p.options(), p.main.Tip
	publish(p.main, "1.1.0")
	p.wantCopy(options)
	rewind(p.main, fork)
	p.wantFailure(options, "rewritten or rolled back")
	publish(p.main, "6.6.6")
	publish(p.main, "6.6.7")
	accepting := options
	accepting.AcceptRollback = true
	p.wantFailure(accepting, "rewritten or rolled back")
	p.main.Keys = must(p.main.Keys.Rotate(t.Context(), signer.Rotation{}, p.main.Now))
	refresh(p.main)
	p.wantFailure(options, "--accept-rollback")
	p.wantCopy(accepting)
	if kept := must(filepath.Glob(options.Dir + "/retired/main-3-*.git")); len(kept) != 1 {
		t.Error("the replaced history was not kept")
	}
}

func TestANewerFormatAsksForAnUpgrade(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	head := *p.main.Tip.Head
	head.Format++
	commitHead(p.main, must(head.Sign(p.main.Keys.Head())).Bytes())
	p.wantFailure(options, "upgrade granary")
}

func TestAnotherRegistryAtTheSameURLRemovesNothing(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.create("other", nil)
	p.wantCopy(options)
	stranger := indextest.New(t.TempDir(), index.Settings{Name: index.Main})
	p.set("other", nil)
	p.set(index.Main, stranger)
	p.wantFailure(options, "another registry's")
	options.Trust = stranger.Keys.Chain()[0]
	p.wantFailure(options, "mirrors another registry")
}

func TestOnceOneIndexShowsNewKeysTheOldSignNothingNewInAny(t *testing.T) {
	p := newPrimary(t)
	other, options := p.create("other", nil), p.options()
	p.wantCopy(options)
	p.main.Keys = must(p.main.Keys.Rotate(t.Context(), signer.Rotation{Head: must(signer.GenerateKey()), Commit: true}, p.main.Now))
	refresh(p.main)
	p.wantCopy(options)
	publish(other, "2.0.0")
	p.wantFailure(options, "retired")
	other.Keys = p.main.Keys
	refresh(other)
	p.wantCopy(options)
	later := p.options()
	later.Trust = p.main.Keys.Chain().Last()
	p.wantCopy(later)
}

func TestADeletedIndexGoesAndComesBackOnlyAsItsSuccessor(t *testing.T) {
	p := newPrimary(t)
	other, options := p.create("other", nil), p.options()
	publish(other, "2.0.0")
	p.wantCopy(options)
	publish(other, "2.1.0") // which the mirror never sees
	other = p.create("other", other.Tip.Head)
	publish(other, "3.0.0")
	p.wantCopy(options)
	p.set("other", nil)
	p.wantCopy(options)
	p.create("other", nil)
	p.wantFailure(options, "rewritten or rolled back")
	p.create("other", other.Tip.Head)
	p.wantCopy(options)
	p.create(index.Main, p.main.Tip.Head)
	p.wantFailure(options, "rewritten or rolled back") // main is never deleted
}

func TestAFileThatIsMissingOrWrongHoldsTheCommitBack(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	path := p.main.Blobs.Path(publish(p.main, "1.1.0"))
	for want, content := range map[string]string{"is damaged": "content of 6.6.6", "more bytes": strings.Repeat("x", 100)} {
		must(0, os.WriteFile(path, []byte(content), 0o644))
		p.wantFailure(options, want)
	}
	must(0, os.Remove(path))
	p.wantFailure(options, "lacks files")
	var revoked atomic.Bool
	p.onRequest(func(_ http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(r.URL.Path, "/blobs/") && !revoked.Swap(true) {
			edit(p.main, index.Revoke, "1.1.0")
		}
		return false
	})
	p.wantCopy(options)
}

func TestItResumesAfterAnInterruptionAndRepairsItsTree(t *testing.T) {
	p := newPrimary(t)
	var ops []index.Op
	for i := range 60 {
		ops = append(ops, p.main.Generic(fmt.Sprint("acme/p", i), "1.0.0", fmt.Sprint(i)))
	}
	must(p.main.Commit(ops...))
	options, cut := p.options(), 0
	ctx, cancel := context.WithCancel(t.Context())
	interrupted := options
	interrupted.Progress = func(string, int64, int64) {
		if cut++; cut == 30 {
			cancel()
		}
	}
	if err := once(ctx, interrupted); !errors.Is(err, context.Canceled) || len(files(options.Dir+"/site")) > 0 {
		t.Fatalf("the cut run gave %v", err)
	}
	for path := range files(options.Dir + "/blobs") { // as power loss may leave one
		must(0, os.Truncate(filepath.Join(options.Dir, "blobs", path), 0))
		break
	}
	must(0, os.WriteFile(options.Dir+"/indexes/main.git/"+incomingRef+".lock", nil, 0o600))
	var again atomic.Int64 // on a server of its own, since requests of the cut run may still arrive
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "/blobs/") {
			again.Add(1)
		}
		p.ServeHTTP(w, r)
	}))
	defer server.Close()
	options.URL = server.URL
	if p.wantCopy(options); again.Load() == 0 || again.Load() > 61-29 {
		t.Errorf("it fetched %d files again", again.Load())
	}

	stray := ops[0].Release.Files[0].SHA256
	must(0, errors.Join(os.Remove(options.Dir+"/clean-stop.json"), os.RemoveAll(options.Dir+"/site/main/v1/objects"),
		os.WriteFile(options.Dir+"/site/main/v1/head.json", nil, 0o644), os.WriteFile(options.Dir+"/site/main/left-over", nil, 0o644),
		os.Remove(options.Dir+"/blobs/"+stray.Path()), os.Remove(options.Dir+"/site/main/"+index.BlobPath(stray))))
	p.wantCopy(options)
}

func TestDepthOneChainsAndGitHosts(t *testing.T) {
	p := newPrimary(t)
	publish(p.main, "1.1.0")
	first := p.options()
	first.Shallow = true
	m := must(Open(t.Context(), first))
	server := httptest.NewServer(m)
	defer func() { server.Close(); must(0, m.Close(t.Context())) }()
	must(0, m.Sync(t.Context()))
	second, hosted := p.options(), p.options()
	second.URL = server.URL
	if err := once(t.Context(), second); err == nil || !strings.Contains(err.Error(), "--depth 1") {
		t.Fatalf("a full mirror of a shallow one gave %v", err)
	}
	second.Shallow = true
	hosted.URL, hosted.Blobs = p.main.Repo.Dir(), p.url+"/{index}/v1/blobs"
	for _, version := range []string{"1.2.0", "1.3.0"} {
		publish(p.main, version)
		edit(p.main, index.Yank, version)
		must(0, m.Sync(t.Context()))
		p.wantCopy(second)
		p.wantCopy(hosted)
	}
	if count := plumb(m.replica("main").repo, "", "rev-list", "--count", "main"); count != "5" {
		t.Errorf("the shallow mirror has %s commits", count)
	}
}

func TestFilesThatTheListsHideAreNotAskedFor(t *testing.T) {
	p := newPrimary(t)
	options := p.options()
	p.wantCopy(options)
	configure := func(deny ...string) {
		must(p.main.Commit(index.Op{Kind: index.Configure, By: "admin", Settings: &index.Settings{Name: index.Main, Deny: deny}}))
	}
	publish(p.main, "1.1.0")
	configure("generic:acme/json")
	p.asked("")
	p.wantCopy(options)
	record := must(p.main.Tip.Record(index.ID{Format: "generic", Key: "acme/json"}))
	if served := must(site.Served(p.main.Tip.Settings(), record)); len(served) > 0 || p.asked("/blobs/") > 0 {
		t.Errorf("denied files are served or fetched: %v", served)
	}
	configure()
	p.wantCopy(options)
}

func TestAFolderThatIsNotAMirrorsIsLeftAlone(t *testing.T) {
	p := newPrimary(t)
	for _, name := range []string{"registry.db", "site/index.html"} {
		options := p.options()
		must(0, errors.Join(os.MkdirAll(options.Dir+"/site", 0o755), os.WriteFile(options.Dir+"/"+name, nil, 0o600)))
		if err := once(t.Context(), options); index.CodeOf(err) != index.Conflict {
			t.Errorf("with %s it gave %v", name, err)
		}
	}
}

func TestCompareTellsLagFromAFork(t *testing.T) {
	p := newPrimary(t)
	hosts := []client.Service{{URL: p.url}}
	snapshot := func() {
		out := t.TempDir()
		must(site.Generate(t.Context(), p.main.Tip, p.main.Blobs, baseURL, out, site.Options{}))
		server := httptest.NewServer(http.FileServer(http.Dir(out)))
		t.Cleanup(server.Close)
		hosts = append(hosts, client.Service{URL: server.URL})
	}
	fork := p.main.Tip
	snapshot()
	publish(p.main, "6.6.6")
	snapshot()
	rewind(p.main, fork)
	publish(p.main, "1.1.0")
	publish(p.main, "1.2.0")
	snapshot()
	publish(p.main, "1.3.0")
	snapshot()
	standings := func(hosts []client.Service, trust *signer.Root) (all string) {
		for _, s := range must(Compare(t.Context(), hosts, []string{index.Main}, trust)) {
			if all += string(s.Standing) + " "; s.Standing == Forked && s.Signed == "" {
				t.Error("a fork came without its head")
			}
		}
		return all
	}
	if got := standings(hosts, nil); got != "newest behind forked behind newest " {
		t.Error(got)
	}
	if got := standings(hosts[1:], nil); got != "unproven unproven behind newest " {
		t.Errorf("without a repository: %s", got)
	}
	if got := standings(hosts[:2], indextest.New(t.TempDir(), index.Settings{Name: index.Main}).Keys.Chain()[0]); got != "failed failed " {
		t.Errorf("under another root: %s", got)
	}
}

func FuzzListing(f *testing.F) {
	f.Add([]byte(`{"format":1,"indexes":[{"name":"main"},{"name":"../up"}]}`))
	f.Add([]byte(`{"format":2}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		names, _ := parseListing("", data)
		for _, name := range names {
			if !filepath.IsLocal(name) || strings.ContainsAny(name, `/\`) {
				t.Errorf("%q could lead out of the folder", name)
			}
		}
	})
}

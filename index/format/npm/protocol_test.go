package npm

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

var site = format.Site{URL: "https://example.com/main"}

type document struct {
	Rev      string            `json:"_rev"`
	Tags     map[string]string `json:"dist-tags"`
	Time     map[string]string
	Versions map[string]struct {
		Name, Version, Deprecated, Description string
		OS, CPU                                []string
		PeerDependenciesMeta                   json.RawMessage
		Dist                                   struct {
			Tarball, Integrity, Shasum string
			Attestations               struct {
				URL        string
				Provenance struct{ PredicateType string }
			}
		}
	}
}

func recordOf(releases ...*index.Release) *index.Record {
	return &index.Record{Format: "npm", Name: "demo", Owner: "acme", Releases: releases}
}

func release(version string, state index.ReleaseState) *index.Release {
	return &index.Release{Version: version, State: state, Files: []index.File{{Name: TarballName("demo", version)}}}
}

func render(t testing.TB, record *index.Record) (parsed document) {
	t.Helper()
	files, err := Format{}.Documents(record, site)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		if !json.Valid(file.Data) || bytes.ContainsAny(file.Data, "<>&") {
			t.Fatalf("%s holds markup or is not JSON: %s", file.Path, file.Data)
		}
	}
	_ = json.Unmarshal(files[0].Data, &parsed) // a fuzzed manifest may hold other types
	return parsed
}

func TestPackumentHasWhatInstallersNeed(t *testing.T) {
	const markup = "<script>a & b</script> \"é\"\n"
	live := &demo(t,
		`"os":["linux"],"cpu":["x64"],"peerDependenciesMeta":{"p":{"optional":true}},"description":`+string(encode(markup))).Release
	live.State, live.Deprecated, live.Files[0].Time = index.Live, markup, time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	got := render(t, recordOf(live, release("2.0.0", index.Revoked)))
	version := got.Versions["1.0.0"]
	if len(got.Versions) != 1 || version.Description != markup || version.Deprecated != markup || len(version.OS)+len(version.CPU) != 2 ||
		version.PeerDependenciesMeta == nil {
		t.Errorf("versions: %+v", got.Versions)
	}
	if dist := version.Dist; dist.Tarball != site.URL+"/npm/demo/-/demo-1.0.0.tgz" || len(dist.Shasum) != 40 ||
		len(dist.Integrity) != len("sha512-")+88 {
		t.Errorf("dist: %+v", dist)
	}
	const when = "2026-01-02T03:04:05.000Z"
	if !maps.Equal(got.Time, map[string]string{"created": when, "modified": when, "1.0.0": when}) {
		t.Errorf("time: %v", got.Time)
	}
}

func TestPackumentOfAnUpstreamsOldRelease(t *testing.T) {
	old := release("0.1.0", index.Live)
	old.Files[0].Hashes = map[string]string{"sha1": strings.Repeat("a", 40)}
	if got := render(t, recordOf(old)).Versions["0.1.0"]; got.Name != "demo" || got.Version != "0.1.0" || got.Dist.Integrity != "" ||
		got.Dist.Shasum == "" {
		t.Errorf("got %+v", got)
	}
}

func TestLatestIsAlwaysUsable(t *testing.T) {
	type tags = map[string]string
	for name, c := range map[string]struct {
		versions   string // ! marks a yanked one
		tags, want tags
	}{
		"another tag leaves it":  {"1.0.0 2.0.0", tags{"latest": "1.0.0", "next": "2.0.0"}, tags{"latest": "1.0.0", "next": "2.0.0"}},
		"never set":              {"1.0.0 2.0.0 3.0.0-a", tags{"next": "2.0.0"}, tags{"latest": "1.0.0", "next": "2.0.0"}},
		"only a prerelease":      {"1.0.0-a+b", tags{"next": "1.0.0-a+b"}, tags{"latest": "1.0.0-a", "next": "1.0.0-a"}},
		"yanking steps back":     {"1.0.0 1.1.0! 2.0.0", tags{"latest": "1.1.0", "lts": "1.1.0"}, tags{"latest": "1.0.0"}},
		"nothing below is there": {"1.1.0! 2.0.0-a", tags{"latest": "1.1.0"}, tags{"latest": "2.0.0-a"}},
		"all are yanked":         {"1.0.0! 2.0.0!", nil, tags{"latest": "2.0.0"}},
	} {
		record := recordOf()
		record.Tags = c.tags
		for version := range strings.FieldsSeq(c.versions) {
			version, yanked := strings.CutSuffix(version, "!")
			record.Releases = append(record.Releases, release(version, map[bool]index.ReleaseState{false: index.Live, true: index.Yanked}[yanked]))
		}
		if got := render(t, record).Tags; !maps.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestYankingDeprecatesAndChangesTheRevision(t *testing.T) {
	only := release("1.0.0", index.Live)
	before := render(t, recordOf(only))
	only.State, only.Reason = index.Yanked, "broken"
	if after := render(t, recordOf(only)); after.Versions["1.0.0"].Deprecated != "Yanked: broken" || after.Rev == before.Rev {
		t.Errorf("got %+v", after)
	}
}

func TestDefaultTags(t *testing.T) {
	record := recordOf(release("2.0.0", index.Live))
	for version, want := range map[string]int{"2.1.0": 1, "1.9.0": 0, "3.0.0-rc.1": 0} {
		if got := (Format{}).DefaultTags(record, version); len(got) != want {
			t.Errorf("%s: got %v", version, got)
		}
	}
	if got := (Format{}).DefaultTags(nil, "0.1.0"); len(got) != 1 {
		t.Errorf("a first release: got %v", got)
	}
}

func TestEveryFileHasARoute(t *testing.T) {
	for _, name := range []string{"demo", "@a/b", "@a/-", "@a/dist-tags", "a.tgz", "JSONStream"} {
		record := recordOf(release("1.0.0", index.Live))
		record.Name = name
		documents, _ := Format{}.Documents(record, site)
		for _, path := range []string{documents[0].Path, documents[1].Path, name, name + "/"} {
			if got := (Format{}).Route(path); got != (format.Route{Package: name, ContentType: jsonType}) {
				t.Errorf("%s: got %+v", path, got)
			}
		}
		if got := (Format{}).Route(Format{}.Artifacts(record, record.Releases[0])[0].Path); got.Package != name || !got.Artifact {
			t.Errorf("the tarball of %s: got %+v", name, got)
		}
	}
	for _, path := range []string{"", "index.html", "-/ping", "@a", "@a%2fb", "a/1.0.0", "a/-/../b.tgz", "../-/b.tgz", "-/package/a"} {
		if got := (Format{}).Route(path); got != (format.Route{}) {
			t.Errorf("%s: got %+v", path, got)
		}
	}
}

func BenchmarkPackumentOf5000Versions(b *testing.B) {
	template := demo(b, `"description":"`+strings.Repeat("text ", 150)+`","engines":{"node":">=18"}`).Release
	template.State, template.Files[0].Time = index.Live, time.Now()
	record := recordOf()
	for i := range 5000 {
		next := template
		next.Version = fmt.Sprintf("1.0.%d", i)
		record.Releases = append(record.Releases, &next)
	}
	record.Tags = map[string]string{Latest: "1.0.4999"}
	for b.Loop() {
		if _, err := (Format{}).Documents(record, site); err != nil {
			b.Fatal(err)
		}
	}
}

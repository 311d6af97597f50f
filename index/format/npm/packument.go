package npm

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// packument is written by hand, since every publish renders all of a package's
// versions: stored manifests are spliced in, not decoded.
func packument(record *index.Record, site format.Site, tags []byte) []byte {
	filesURL := appendText(nil, site.URL+"/npm/"+record.Name+filesInfix)
	name := appendText(nil, record.Name)
	size := 1024 + len(tags)
	for _, release := range record.Releases {
		size += len(release.Manifest) + len(release.Manifest)/16 + len(filesURL) + 2*len(name) + 4*len(release.Version) + 256
	}
	out := append(make([]byte, 0, size), `{"_id":"`...)
	out = append(append(out, name...), `","name":"`...)
	out = append(append(out, name...), `","_rev":"`...)
	out = append(append(out, Revision(record)...), `","dist-tags":`...)
	out = append(out, tags...)
	if latest := record.Release(Format{}, Tags(record)[Latest]); latest != nil {
		out = appendMember(out, "description", latest.Summary)
		out = appendMember(out, "license", latest.License)
	}
	if record.Owner != "" {
		out = append(appendText(append(out, `,"maintainers":[{"name":"`...), record.Owner), `"}]`...)
	}
	out = append(out, `,"versions":{`...)
	for _, release := range record.Releases {
		if release.State != index.Revoked {
			out = append(appendVersion(out, name, filesURL, release), ',')
		}
	}
	out = append(bytes.TrimSuffix(out, []byte(",")), `},"time":{`...)
	return append(appendTimes(out, record), "}}\n"...)
}

func appendVersion(out, name, filesURL []byte, release *index.Release) []byte {
	version := withoutBuild(release.Version)
	out = append(appendText(append(out, '"'), version), `":`...)
	if m := bytes.TrimSpace(release.Manifest); len(m) > 2 && m[0] == '{' && bytes.IndexByte(m, '"') > 0 {
		out = appendEscaped(out, m[:len(m)-1])
	} else {
		out = append(append(append(out, `{"name":"`...), name...), '"')
		out = appendMember(out, "version", version)
	}
	out = append(append(append(out, `,"_id":"`...), name...), '@')
	out = append(appendText(out, version), '"')
	out = appendMember(out, "deprecated", Deprecation(release))
	if tarball := release.FileFor(index.Archive); tarball != nil {
		out = append(append(out, `,"dist":{"tarball":"`...), filesURL...)
		out = append(appendText(out, tarball.Name), '"')
		out = appendIntegrity(appendMember(out, "shasum", tarball.Hashes["sha1"]), tarball)
		if provenance := release.FileFor(index.Provenance); provenance != nil {
			out = append(append(out, `,"attestations":{"url":"`...), filesURL...)
			out = append(appendText(out, provenance.Name), `","provenance":{"predicateType":"`...)
			out = append(appendText(out, predicateOf(provenance.Name)), `"}}`...)
		}
		out = append(out, '}')
	}
	return append(out, '}')
}

// appendIntegrity prefers the digest that lockfiles already hold: SHA-512, or for
// old packages of an upstream, the SHA-1 in "shasum".
func appendIntegrity(out []byte, tarball *index.File) []byte {
	algorithm, digest := "sha512", tarball.Hashes["sha512"]
	if digest == "" && tarball.Hashes["sha1"] == "" {
		algorithm, digest = "sha256", string(tarball.SHA256)
	}
	var text [128]byte
	var sum [64]byte
	n, err := hex.Decode(sum[:], text[:copy(text[:], digest)])
	if err != nil || n == 0 {
		return out
	}
	out = append(append(append(out, `,"integrity":"`...), algorithm...), '-')
	return append(base64.StdEncoding.AppendEncode(out, sum[:n]), '"')
}

func appendTimes(out []byte, record *index.Record) []byte {
	var created, modified time.Time
	for _, release := range record.Releases {
		published := release.Time()
		if release.State == index.Revoked || published.IsZero() {
			continue
		}
		if created.IsZero() || published.Before(created) {
			created = published
		}
		if published.After(modified) {
			modified = published
		}
		out = append(appendTime(out, withoutBuild(release.Version), published), ',')
	}
	if created.IsZero() {
		return out
	}
	return appendTime(append(appendTime(out, "created", created), ','), "modified", modified)
}

func appendTime(out []byte, key string, when time.Time) []byte {
	out = append(appendText(append(out, '"'), key), `":"`...)
	out = when.UTC().AppendFormat(out, time.RFC3339)
	return append(out[:len(out)-len("Z")], `.000Z"`...)
}

// Deprecation is the "deprecated" text that clients see. npm has no yanking, but
// its installers pass over a deprecated version when another one fits.
func Deprecation(release *index.Release) string {
	switch {
	case release.State != index.Yanked:
		return release.Deprecated
	case release.Reason == "":
		return "Yanked"
	default:
		return "Yanked: " + release.Reason
	}
}

// Revision is a packument's "_rev". It changes with everything that a client can
// edit by sending the packument back.
func Revision(record *index.Record) string {
	state := make([]byte, 0, 24*len(record.Releases)+256)
	add := func(texts ...string) {
		for _, text := range texts {
			state = append(append(state, text...), 0)
		}
	}
	add(record.Owner)
	for _, tag := range slices.Sorted(maps.Keys(record.Tags)) {
		add(tag, record.Tags[tag])
	}
	for _, release := range record.Releases {
		add(release.Version, string(release.State), release.Reason, release.Deprecated)
	}
	sum := sha256.Sum256(state)
	return strconv.Itoa(len(record.Releases)) + "-" + hex.EncodeToString(sum[:16])
}

// appendMember adds a string to an object that has members already, unless it is empty.
func appendMember(out []byte, key, value string) []byte {
	if value == "" {
		return out
	}
	out = append(append(append(out, `,"`...), key...), `":"`...)
	return append(appendText(out, value), '"')
}

// appendText adds the inside of a JSON string.
func appendText(out []byte, text string) []byte {
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted := encode(text)
			return appendEscaped(out, quoted[1:len(quoted)-1])
		}
	}
	return append(out, text...)
}

// appendEscaped adds JSON with <, > and & escaped, since a static host sends a
// packument as HTML. It is json.HTMLEscape, several times as fast.
func appendEscaped(out, data []byte) []byte {
	const markup = "<>&"
	escapes := [len(markup)]string{`\u003c`, `\u003e`, `\u0026`}
	find := func(which, from int) int {
		if i := bytes.IndexByte(data[from:], markup[which]); i >= 0 {
			return from + i
		}
		return len(data)
	}
	next := [len(markup)]int{find(0, 0), find(1, 0), find(2, 0)}
	for done := 0; ; {
		at := min(next[0], next[1], next[2])
		out = append(out, data[done:at]...)
		if at == len(data) {
			return out
		}
		which := slices.Index(next[:], at)
		out = append(out, escapes[which]...)
		done = at + 1
		next[which] = find(which, done)
	}
}

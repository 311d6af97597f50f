package upstream

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/npm"
)

// npmVersions asks for the whole packument, since the short one has no times.
func (o *origin) npmVersions(ctx context.Context, _ format.Format, name string, old *document) (*document, error) {
	return o.ask(ctx, o.URL+"/"+strings.Replace(name, "/", "%2f", 1), "application/json", old, func(p page) (*document, error) { return parsePackument(name, p) })
}

// lenient is a string where old packages have anything, and then reads as empty.
type lenient string

func (l *lenient) UnmarshalJSON(data []byte) error {
	_ = json.Unmarshal(data, (*string)(l))
	return nil
}

func parsePackument(name string, p page) (*document, error) {
	var f npm.Format
	var packument struct {
		Name     lenient                    `json:"name"`
		Tags     map[string]lenient         `json:"dist-tags"`
		Versions map[string]json.RawMessage `json:"versions"`
		Time     map[string]lenient         `json:"time"`
	}
	if err := json.Unmarshal(p.body, &packument); err != nil {
		return nil, err
	}
	if packument.Name == "" && packument.Versions == nil {
		return nil, errors.New("it has neither a name nor versions")
	}
	var releases []*index.Release
	links, tags := map[string]string{}, map[string]string{}
	for _, version := range slices.Sorted(maps.Keys(packument.Versions)) {
		var said struct {
			Deprecated lenient `json:"deprecated"`
			Dist       struct{ Tarball, Integrity, Shasum lenient }
		}
		manifest := packument.Versions[version]
		if f.CheckVersion(version) != nil || json.Unmarshal(manifest, &said) != nil || said.Dist.Tarball == "" {
			continue
		}
		release, err := npm.Describe(name, version, manifest)
		file, link := index.File{Name: npm.TarballName(name, version), Hashes: integrity(said.Dist.Integrity, said.Dist.Shasum)}, p.link(string(said.Dist.Tarball))
		if err != nil || link == nil || links[file.Name] != "" {
			continue
		}
		file.Time, _ = time.Parse(time.RFC3339, string(packument.Time[version])) // zero if it has none
		release.State, release.Deprecated, release.Files = index.Live, string(said.Deprecated), []index.File{file}
		releases, links[file.Name] = append(releases, &release), link.String()
	}
	for tag, version := range packument.Tags {
		tags[tag] = string(version)
	}
	return newListing(f, name, tags, releases, links)
}

// integrity reads a list of ALGORITHM-BASE64 and a SHA-1 in hexadecimal.
func integrity(list, shasum lenient) map[string]string {
	hashes := map[string]string{}
	addDigest(hashes, "sha1", string(shasum))
	for item := range strings.FieldsSeq(string(list)) {
		algorithm, encoded, _ := strings.Cut(item, "-")
		encoded, _, _ = strings.Cut(encoded, "?")
		digest, _ := base64.StdEncoding.DecodeString(encoded) // addDigest checks the length
		addDigest(hashes, algorithm, hex.EncodeToString(digest))
	}
	return hashes
}

// addDigest keeps a well-formed digest in hexadecimal.
func addDigest(hashes map[string]string, algorithm, digest string) {
	if sum, err := hex.DecodeString(digest); err == nil && algorithms[algorithm] != nil && len(sum) == algorithms[algorithm]().Size() {
		hashes[algorithm] = hex.EncodeToString(sum)
	}
}

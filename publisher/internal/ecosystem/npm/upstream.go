package npm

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
	npmformat "github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

// registries implements [upstream.Protocol].
type registries struct{}

func (registries) Traits() upstream.Traits {
	// Lockfiles hold either digest.
	return upstream.Traits{Format: rules.Name(), Digests: []string{"sha512", "sha1"}}
}

// Versions asks for the whole packument, since the short one has no times.
func (registries) Versions(ctx context.Context, from upstream.Origin, name string, old *upstream.Document) (*upstream.Document, error) {
	address := from.BaseURL() + "/" + strings.Replace(name, "/", "%2f", 1)
	return from.Get(ctx, address, "application/json", old, func(p upstream.Page) (*upstream.Document, error) {
		return parsePackument(name, p)
	})
}

func parsePackument(name string, p upstream.Page) (*upstream.Document, error) {
	var packument struct {
		Name     upstream.Lenient            `json:"name"`
		Tags     map[string]upstream.Lenient `json:"dist-tags"`
		Versions map[string]json.RawMessage  `json:"versions"`
		Time     map[string]upstream.Lenient `json:"time"`
	}
	if err := json.Unmarshal(p.Body, &packument); err != nil {
		return nil, err
	}
	if packument.Name == "" && packument.Versions == nil {
		return nil, errors.New("it has neither a name nor versions")
	}
	var releases []*index.Release
	links, tags := map[string]string{}, map[string]string{}
	for _, version := range slices.Sorted(maps.Keys(packument.Versions)) {
		var said struct {
			Deprecated upstream.Lenient `json:"deprecated"`
			Dist       struct{ Tarball, Integrity, Shasum upstream.Lenient }
		}
		manifest := packument.Versions[version]
		if rules.CheckVersion(version) != nil || json.Unmarshal(manifest, &said) != nil || said.Dist.Tarball == "" {
			continue
		}
		release, err := npmformat.Describe(name, version, manifest)
		file := index.File{Name: npmformat.TarballName(name, version), Hashes: integrity(said.Dist.Integrity, said.Dist.Shasum)}
		link := p.Link(string(said.Dist.Tarball))
		if err != nil || link == nil || links[file.Name] != "" {
			continue
		}
		file.Time, _ = time.Parse(time.RFC3339, string(packument.Time[version])) // zero if it has none
		release.State = index.Live
		release.Deprecated = string(said.Deprecated)
		release.Files = []index.File{file}
		releases = append(releases, &release)
		links[file.Name] = link.String()
	}
	for tag, version := range packument.Tags {
		tags[tag] = string(version)
	}
	return upstream.NewListing(rules, name, tags, releases, links)
}

// integrity reads a list of ALGORITHM-BASE64 and a SHA-1 in hexadecimal.
func integrity(list, shasum upstream.Lenient) map[string]string {
	hashes := map[string]string{}
	upstream.AddDigest(hashes, "sha1", string(shasum))
	for item := range strings.FieldsSeq(string(list)) {
		algorithm, encoded, _ := strings.Cut(item, "-")
		encoded, _, _ = strings.Cut(encoded, "?")
		digest, _ := base64.StdEncoding.DecodeString(encoded) // upstream.AddDigest checks the length
		upstream.AddDigest(hashes, algorithm, hex.EncodeToString(digest))
	}
	return hashes
}

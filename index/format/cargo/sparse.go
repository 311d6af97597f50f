package cargo

import (
	"bytes"
	"encoding/json"
	"path"
	"strings"
	"time"

	"github.com/granary/granary/index"
)

// ParseIndex reads a crate's file in another registry's sparse index. It returns the
// crate's own spelling and its releases as listed. Like cargo, it skips lines that it
// cannot use.
func ParseIndex(name string, data []byte) (spelled string, releases []*index.Release) {
	const newestSchema = 2
	var f Format
	for text := range bytes.Lines(data) {
		var line struct {
			resolution
			Name      string              `json:"name"`
			Version   string              `json:"vers"`
			Checksum  index.Digest        `json:"cksum"`
			Yanked    bool                `json:"yanked"`
			Features2 map[string][]string `json:"features2"`
			Schema    int                 `json:"v"`
			Published string              `json:"pubtime"`
		}
		err := json.Unmarshal(text, &line)
		if err != nil || !strings.EqualFold(line.Name, name) || f.CheckName(line.Name) != nil ||
			spelled != "" && line.Name != spelled || f.CheckVersion(line.Version) != nil || !line.Checksum.Valid() || line.Schema > newestSchema {
			continue
		}
		spelled = line.Name
		line.fillEmpty()
		for feature, enabled := range line.Features2 {
			line.Features[feature] = append(orEmpty(line.Features[feature]), enabled...)
		}
		published, _ := time.Parse(time.RFC3339, line.Published) // most registries give none
		release := &index.Release{
			Version: line.Version, State: index.Live, Dependencies: line.dependencies(), Manifest: marshal(line.resolution),
			Files: []index.File{{Name: archiveName(spelled, line.Version), SHA256: line.Checksum, Time: published}},
		}
		if line.Yanked {
			release.State = index.Yanked
		}
		if line.RustVersion != "" {
			release.Compiler = ">=" + line.RustVersion
		}
		releases = append(releases, release)
	}
	return spelled, releases
}

// DownloadURL fills in the "dl" of another registry's config.json, as cargo does.
func DownloadURL(template, name, version string, checksum index.Digest) string {
	lower := path.Dir(IndexPath(name))
	prefix := lower
	if len(name) == 3 {
		prefix = "3/" + name[:1]
	} else if len(name) > 3 {
		prefix = name[:2] + "/" + name[2:4]
	}
	markers := strings.NewReplacer(
		"{crate}", name, "{version}", version, "{prefix}", prefix, "{lowerprefix}", lower, "{sha256-checksum}", string(checksum),
	)
	filled := markers.Replace(template)
	if filled == template {
		return strings.TrimRight(template, "/") + "/" + name + "/" + version + "/download"
	}
	return filled
}

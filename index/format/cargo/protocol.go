package cargo

import (
	"fmt"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const configPath = "config.json"

type configuration struct {
	Download     string `json:"dl"`
	API          string `json:"api"`
	AuthRequired bool   `json:"auth-required,omitempty"`
}

// Configuration implements [format.Configurer].
func (Format) Configuration(site format.Site) []format.File {
	base := site.URL + "/cargo"
	config := configuration{Download: base + "/" + archivePath("{crate}", "{version}"), API: base, AuthRequired: site.Private}
	return []format.File{{Path: configPath, Data: append(marshal(config), '\n')}}
}

func archiveName(name, version string) string { return name + "-" + version + ".crate" }

func archivePath(name, version string) string {
	return "crates/" + name + "/" + archiveName(name, version)
}

// IndexPath is where a sparse index lists a crate's versions.
func IndexPath(name string) string {
	name = strings.ToLower(name)
	switch len(name) {
	case 0, 1, 2:
		return strconv.Itoa(len(name)) + "/" + name
	case 3:
		return "3/" + name[:1] + "/" + name
	default:
		return name[:2] + "/" + name[2:4] + "/" + name
	}
}

// Artifacts implements [format.Protocol].
func (Format) Artifacts(record *index.Record, release *index.Release) []format.File {
	archive := release.FileFor(index.Archive)
	if archive == nil || archive.Evicted {
		return nil
	}
	return []format.File{{Path: archivePath(record.Name, release.Version), Blob: archive.SHA256}}
}

// Documents implements [format.Protocol]. A release whose digest is unknown has no
// line, since cargo could not check it.
func (Format) Documents(record *index.Record, _ format.Site) ([]format.File, error) {
	const fixedBytesPerLine = 180
	size := 0
	for _, release := range record.Releases {
		size += fixedBytesPerLine + len(record.Name) + len(release.Manifest)
	}
	lines := make([]byte, 0, size)
	for _, release := range record.Releases {
		archive := release.FileFor(index.Archive)
		if release.State == index.Revoked || archive == nil || archive.SHA256 == "" {
			continue
		}
		fields, err := resolutionFields(release.Manifest)
		if err != nil {
			return nil, fmt.Errorf("the manifest of %s %s: %w", record.Name, release.Version, err)
		}
		// Valid names, versions and digests hold nothing that JSON escapes.
		lines = append(append(lines, `{"name":"`...), record.Name...)
		lines = append(append(lines, `","vers":"`...), release.Version...)
		lines = append(append(lines, `",`...), fields...)
		lines = append(append(lines, `,"cksum":"`...), archive.SHA256...)
		lines = strconv.AppendBool(append(lines, `","yanked":`...), release.State == index.Yanked)
		if !archive.Time.IsZero() {
			lines = append(archive.Time.UTC().AppendFormat(append(lines, `,"pubtime":"`...), time.RFC3339), '"')
		}
		lines = append(lines, "}\n"...)
	}
	return []format.File{{Path: IndexPath(record.Name), Data: lines}}, nil
}

// Route implements [format.Protocol].
func (f Format) Route(route string) format.Route {
	if route == configPath {
		return format.Route{ContentType: "application/json"}
	}
	if rest, isArchive := strings.CutPrefix(route, "crates/"); isArchive {
		name, file, _ := strings.Cut(rest, "/")
		version := strings.TrimSuffix(strings.TrimPrefix(file, name+"-"), ".crate")
		if f.CheckName(name) != nil || f.CheckVersion(version) != nil || route != archivePath(name, version) {
			return format.Route{}
		}
		return format.Route{Package: name, Artifact: true, ContentType: "application/gzip"}
	}
	if name := path.Base(route); f.CheckName(name) == nil && route == IndexPath(name) {
		return format.Route{Package: name, ContentType: "text/plain; charset=utf-8"}
	}
	return format.Route{}
}

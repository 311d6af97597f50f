package pypi

import (
	"cmp"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/lockfiles"
)

var lockfileMark = regexp.MustCompile(`(?m)^\s*requires-python\s*=`)

// Lockfiles implements [format.LockfileReader].
func (Format) Lockfiles() []format.Lockfile {
	return []format.Lockfile{{Name: "uv.lock", Mark: lockfileMark, Parse: parseUV}}
}

type uvFile struct{ URL, Path, Filename, Hash string }

func parseUV(name string, data []byte) ([]format.Pin, error) {
	var file struct {
		Version int
		Package []struct {
			Name, Version string
			Source        struct{ Registry, Git, URL string }
			Sdist         *uvFile
			Wheels        []uvFile
		}
	}
	read := []string{"package", "name", "version", "source", "registry", "git", "sdist", "wheels", "url", "path", "filename", "hash"}
	if err := lockfiles.DecodeTOML(name, data, &file, read...); err != nil {
		return nil, err
	}
	if file.Version != 1 {
		return nil, index.Errorf(index.Invalid, "%s does not say `version = 1`, which is the version that granary reads", name)
	}
	var pins []format.Pin
	for _, p := range file.Package {
		pin := format.Pin{Name: p.Name, Version: p.Version, Source: cmp.Or(p.Source.Registry, p.Source.URL, p.Source.Git)}
		if pin.Source == "" {
			continue
		}
		if p.Sdist != nil {
			p.Wheels = append(p.Wheels, *p.Sdist)
		}
		for _, f := range p.Wheels {
			location := cmp.Or(f.URL, f.Path, f.Filename, pin.Source)
			if parsed, err := url.Parse(location); err == nil {
				location = parsed.Path
			}
			algorithm, value, _ := strings.Cut(strings.ToLower(f.Hash), ":")
			pin.Digests = append(pin.Digests, format.PinnedDigest{File: path.Base(location), Algorithm: algorithm, Value: value})
		}
		pins = append(pins, pin)
	}
	return pins, nil
}

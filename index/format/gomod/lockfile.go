package gomod

import (
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/lockfiles"
)

var lockfileMark = regexp.MustCompile(`(?m)^\s*\S+\s+v\S+\s+h1:`)

// Lockfiles implements [format.LockfileReader].
func (Format) Lockfiles() []format.Lockfile {
	return []format.Lockfile{{Name: "go.sum", Mark: lockfileMark, Parse: parseGoSum}}
}

func parseGoSum(name string, data []byte) ([]format.Pin, error) {
	var pins []format.Pin
	number := 0
	for line := range strings.Lines(string(data)) {
		number++
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		if len(fields) != 3 || !strings.HasPrefix(fields[1], "v") || !strings.Contains(fields[2], ":") {
			return nil, index.Errorf(index.Invalid, "%s, line %d: expected MODULE VERSION h1:HASH; %s", name, number, lockfiles.WriteAgain)
		}
		version, onlyGoMod := strings.CutSuffix(fields[1], "/go.mod")
		digest := format.PinnedDigest{File: version + ".zip", Value: fields[2]}
		if onlyGoMod {
			digest.File = version + ".mod"
		}
		digest.Algorithm, _, _ = strings.Cut(fields[2], ":")
		pins = append(pins, format.Pin{Name: fields[0], Version: version, Digests: []format.PinnedDigest{digest}})
	}
	return pins, nil
}

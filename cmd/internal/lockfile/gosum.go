package lockfile

import (
	"strings"

	"github.com/granary/granary/index"
)

func parseGoSum(name string, data []byte) ([]Pin, error) {
	var pins []Pin
	number := 0
	for line := range strings.Lines(string(data)) {
		number++
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		if len(fields) != 3 || !strings.HasPrefix(fields[1], "v") || !strings.Contains(fields[2], ":") {
			return nil, index.Errorf(index.Invalid, "%s, line %d: expected MODULE VERSION h1:HASH; %s", name, number, writeAgain)
		}
		version, onlyGoMod := strings.CutSuffix(fields[1], "/go.mod")
		digest := Digest{File: version + ".zip", Value: fields[2]}
		if onlyGoMod {
			digest.File = version + ".mod"
		}
		digest.Algorithm, _, _ = strings.Cut(fields[2], ":")
		pins = append(pins, Pin{Name: fields[0], Version: version, Digests: []Digest{digest}})
	}
	return pins, nil
}

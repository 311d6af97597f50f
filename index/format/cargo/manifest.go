package cargo

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"

	"github.com/granary/granary/index"
)

// manifest is what a record keeps of Cargo.toml. The resolution comes last, so
// that an index line can be cut from it without parsing.
type manifest struct {
	Homepage      string   `json:"homepage,omitempty"`
	Repository    string   `json:"repository,omitempty"`
	Documentation string   `json:"documentation,omitempty"`
	Keywords      []string `json:"keywords,omitempty"`
	Categories    []string `json:"categories,omitempty"`
	Edition       string   `json:"edition,omitempty"`
	resolution
}

// resolution is the part of an index line that cargo resolves with.
type resolution struct {
	Deps        []dependency        `json:"deps"`
	Features    map[string][]string `json:"features"`
	Links       string              `json:"links,omitempty"`
	RustVersion string              `json:"rust_version,omitempty"`
}

type dependency struct {
	Name            string   `json:"name"` // as the crate's code calls it
	Req             string   `json:"req"`
	Features        []string `json:"features"`
	Optional        bool     `json:"optional"`
	DefaultFeatures bool     `json:"default_features"`
	Target          *string  `json:"target"`
	Kind            string   `json:"kind"`
	Registry        string   `json:"registry,omitempty"` // absent for this index
	Package         string   `json:"package,omitempty"`  // the real name, if Name is an alias
}

// fillEmpty replaces nil by empty: cargo skips a version whose line has a null there.
func (r *resolution) fillEmpty() {
	r.Deps = orEmpty(r.Deps)
	for i := range r.Deps {
		r.Deps[i].Features = orEmpty(r.Deps[i].Features)
		r.Deps[i].Kind = cmp.Or(r.Deps[i].Kind, "normal")
	}
	if r.Features == nil {
		r.Features = map[string][]string{}
	}
	for name, enabled := range r.Features {
		r.Features[name] = orEmpty(enabled)
	}
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// dependencies lists the requirements in the form that all formats share.
func (r *resolution) dependencies() []index.Dependency {
	var list []index.Dependency
	seen := map[index.Dependency]bool{}
	for _, dep := range r.Deps {
		shared := index.Dependency{Name: cmp.Or(dep.Package, dep.Name), Range: dep.Req}
		if dep.Kind != "normal" {
			shared.Kind = dep.Kind
		} else if dep.Optional {
			shared.Kind = "optional"
		} else if dep.Registry != "" {
			shared.Kind = "external" // so that this index is not expected to have it
		}
		if !seen[shared] {
			seen[shared] = true
			list = append(list, shared)
		}
	}
	return list
}

// resolutionFields returns the JSON of a manifest's resolution, without braces.
func resolutionFields(stored []byte) ([]byte, error) {
	if start := bytes.Index(stored, []byte(`"deps":[`)); start >= 0 {
		fields, closed := bytes.CutSuffix(stored[start:], []byte("}"))
		// A foreign index line has a checksum, and any order of fields.
		if closed && bytes.Contains(fields, []byte(`],"features":{`)) && !bytes.Contains(stored, []byte(`cksum"`)) &&
			bytes.IndexByte(fields, '\n') < 0 {
			return fields, nil
		}
	}
	var line struct {
		resolution
		Features2 map[string][]string `json:"features2"` // apart only for a cargo too old for sparse indexes
	}
	if len(stored) > 0 {
		if err := json.Unmarshal(stored, &line); err != nil {
			return nil, err
		}
	}
	line.fillEmpty()
	maps.Copy(line.Features, line.Features2)
	line.fillEmpty()
	encoded := marshal(line.resolution)
	return encoded[1 : len(encoded)-1], nil
}

func marshal[T manifest | resolution | configuration](value T) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false) // requirements are full of < and >
	_ = encoder.Encode(value)    // these types always encode
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

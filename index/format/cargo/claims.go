package cargo

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"

	"github.com/granary/granary/index/text"
)

// claims is what is used of the JSON that `cargo publish` sends before the archive.
type claims struct {
	Name    string `json:"name"`
	Version string `json:"vers"`
	Deps    []struct {
		Name     string `json:"name"`
		Alias    string `json:"explicit_name_in_toml"`
		Kind     string `json:"kind"`
		Registry string `json:"registry"` // absent for the registry being published to
	} `json:"deps"`
}

// placeDependencies settles which registry each dependency comes from.
//
// An archive leaves two things open. It gives no URL for Cargo's default registry,
// and it does not say which URL is the index being published to, which must be left
// out for the line to hold on a mirror. The claims answer both. Without claims, a
// dependency that has no URL is looked up in this index.
func (c *cargoToml) placeDependencies(sent []byte) error {
	type place struct{ name, kind string }
	claimed := map[place]string{}
	if len(sent) > 0 {
		var claim claims
		if err := text.CheckJSONValues("the crate's metadata", sent); err != nil {
			return err
		}
		if err := json.Unmarshal(sent, &claim); err != nil {
			return fmt.Errorf("the JSON sent with it is unreadable (%w); publish with cargo", err)
		}
		if claim.Name != c.name || (Format{}).Compare(claim.Version, c.version) != 0 {
			return fmt.Errorf("it holds %s %s, but was sent as %.100q %.100q; publish with cargo", c.name, c.version, claim.Name, claim.Version)
		}
		for _, dep := range claim.Deps {
			claimed[place{cmp.Or(dep.Alias, dep.Name), cmp.Or(dep.Kind, "normal")}] = dep.Registry
		}
	}
	for i := range c.Deps {
		dep := &c.Deps[i]
		registry, isClaimed := claimed[place{dep.Name, dep.Kind}]
		switch {
		case isClaimed && (dep.Registry == "" || registry == ""):
			dep.Registry = registry
		case c.namedRegistries[i] != "":
			return fmt.Errorf("the dependency %s comes from the registry %.100q, whose URL is not in the archive; build it with `cargo package`",
				dep.Name, c.namedRegistries[i])
		}
		if dep.Registry == "" {
			continue
		}
		location, err := url.Parse(dep.Registry)
		if err != nil || location.Scheme == "" {
			return fmt.Errorf("the registry of the dependency %s is not a URL; correct it in .cargo/config.toml", dep.Name)
		}
		if location.User != nil && location.Scheme != "ssh" {
			return fmt.Errorf(
				"the registry URL of the dependency %s holds credentials, which every reader would see; remove them from .cargo/config.toml", dep.Name)
		}
	}
	return nil
}

package access

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Family is an index and its bases at one moment.
type Family struct {
	view.Family
	// Members starts with the index itself, and is in the order in which they are asked.
	Members []*sequencer.Index
}

// Member returns the member of that name.
func (f Family) Member(name string) *sequencer.Index {
	return f.Members[slices.IndexFunc(f.Members, func(x *sequencer.Index) bool { return x.Name == name })]
}

// Family finds the bases of an index, and theirs. It checks no right.
func (c *Checker) Family(ctx context.Context, x *sequencer.Index) (Family, error) {
	family := Family{Family: view.Family{Top: x.Name, Settings: map[string]*index.Settings{}}}
	return family, c.gather(ctx, &family, x)
}

func (c *Checker) gather(ctx context.Context, family *Family, x *sequencer.Index) error {
	settings := x.Settings()
	family.Settings[x.Name] = settings
	family.Members = append(family.Members, x)
	for _, name := range settings.Bases {
		base, err := c.indexes.Find(ctx, name)
		// A public index never shows a private one, even one made in the place of a deleted base.
		if base != nil && family.Settings[name] == nil && (settings.Private || !base.Settings().Private) {
			err = c.gather(ctx, family, base)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

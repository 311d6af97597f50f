package account

import (
	"cmp"
)

// MaxPage is the most that one page of a list holds.
const MaxPage = 500

// Page selects a part of a list.
type Page struct {
	After string `query:"after" doc:"The next of the page before."`
	Limit int    `query:"limit" minimum:"0" maximum:"500" doc:"By default 100."`
}

// Size is how many items the page holds at most.
func (p Page) Size() int { return min(cmp.Or(max(p.Limit, 0), 100), MaxPage) }

// Cut takes a list that was asked for with one item too many, and returns the page and its next.
func Cut[T any](list []T, page Page, key func(T) string) ([]T, string) {
	if size := page.Size(); len(list) > size {
		return list[:size], key(list[size-1])
	}
	return list, ""
}

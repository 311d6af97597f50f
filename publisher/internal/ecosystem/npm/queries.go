package npm

import (
	"net/http"
	"strconv"
	"time"

	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/views"
)

func (x *exchange) ping(string) error {
	_, err := x.service.Readable(x.R.Context(), x.caller, x.Index)
	if err == nil {
		reply(x.W, http.StatusOK, struct{}{})
	}
	return err
}

type userName struct {
	Username string `json:"username"`
}

func (x *exchange) whoami(string) error {
	err := x.caller.Require(account.Read)
	if err == nil {
		reply(x.W, http.StatusOK, userName{x.caller.User})
	}
	return err
}

type searchResults struct {
	Objects []searchResult `json:"objects"`
	Total   int            `json:"total"`
}

type searchResult struct {
	Package foundPackage `json:"package"`
}

type foundPackage struct {
	Name        string     `json:"name"`
	Version     string     `json:"version"`
	Description string     `json:"description"`
	Date        time.Time  `json:"date,omitzero"`
	Publisher   userName   `json:"publisher"`
	Maintainers []userName `json:"maintainers"` // npm crashes without it
}

func (x *exchange) search(string) error {
	const defaultSize, largestSize = 20, 250
	asked := x.R.URL.Query()
	from, _ := strconv.Atoi(asked.Get("from"))
	size, _ := strconv.Atoi(asked.Get("size"))
	if size <= 0 {
		size = defaultSize
	}
	query := views.Query{Text: asked.Get("text"), Index: x.Index, Format: rules.Name(), Offset: max(from, 0), Limit: min(size, largestSize)}
	found, total, err := x.service.Search(x.R.Context(), x.caller, query)
	if err != nil {
		return err
	}
	results := searchResults{Objects: []searchResult{}, Total: total}
	for _, p := range found {
		owner := userName{p.Owner}
		results.Objects = append(results.Objects, searchResult{foundPackage{p.Name, p.Version, p.Summary, p.Updated, owner, []userName{owner}}})
	}
	reply(x.W, http.StatusOK, results)
	return nil
}

package browse

import (
	"cmp"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
)

const maxLinks, maxKeywords, longestWord, longestURL = 10, 20, 60, 500

// about is what a manifest says for people.
type about struct {
	Links    []outLink
	Keywords []string
}

type outLink struct{ Label, URL, Shown string }

// loose reads a string, a list of them, or an object with a url. npm takes each, and anything else.
type loose []string

func (l *loose) UnmarshalJSON(data []byte) error {
	var one struct{ URL string }
	if json.Unmarshal(data, &one.URL) == nil || json.Unmarshal(data, &one) == nil {
		*l = loose{one.URL}
	} else {
		_ = json.Unmarshal(data, (*[]string)(l)) // what fits is kept
	}
	return nil
}

// repositoryShorthand is how package.json may name one on GitHub.
var repositoryShorthand = regexp.MustCompile(`^(?:github:|git@github\.com:)?([\w-]+/[\w.-]+)$`)

func aboutRelease(release *index.Release) (a about) {
	var manifest struct {
		Homepage, Repository, Documentation, Bugs, Keywords loose
		HomePage                                            loose `json:"home_page"`
		ProjectURL                                          loose `json:"project_url"` // LABEL, URL
	}
	_ = json.Unmarshal(release.Manifest, &manifest) // there may be none
	a.add("Homepage", slices.Concat(manifest.Homepage, manifest.HomePage)...)
	for _, repository := range manifest.Repository {
		a.add("Repository", repositoryShorthand.ReplaceAllString(repository, "https://github.com/$1"))
	}
	a.add("Documentation", manifest.Documentation...)
	a.add("Issues", manifest.Bugs...)
	for _, labelled := range manifest.ProjectURL {
		label, address, _ := strings.Cut(labelled, ",")
		a.add(label, address)
	}
	for _, keyword := range manifest.Keywords {
		if keyword != "" && len(keyword) <= longestWord && len(a.Keywords) < maxKeywords {
			a.Keywords = append(a.Keywords, keyword)
		}
	}
	return a
}

func (a *about) add(label string, addresses ...string) {
	for _, address := range addresses {
		target, err := url.Parse(strings.TrimPrefix(strings.TrimSpace(address), "git+"))
		if err != nil || target.Host == "" || len(address) > longestURL || len(label) > longestWord || len(a.Links) == maxLinks {
			continue
		}
		if target.Scheme == "git" || target.Scheme == "ssh" {
			target.Scheme = "https"
		}
		// A user name can make one host look like another.
		target.User = nil
		target.Path = strings.TrimSuffix(target.Path, ".git")
		link := outLink{cmp.Or(strings.TrimSpace(label), "Link"), target.String(), strings.TrimSuffix(target.Host+target.Path, "/")}
		if (target.Scheme == "https" || target.Scheme == "http") &&
			!slices.ContainsFunc(a.Links, func(l outLink) bool { return l.URL == link.URL }) {
			a.Links = append(a.Links, link)
		}
	}
}

package console

import (
	"slices"
	"strings"

	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// snippet is the configuration of one tool.
type snippet struct {
	setup.Config
	format string // empty for granary, which takes every format
}

var (
	toolsFor     = map[account.Scope][]string{account.Read: {"npm", "pip", "uv", "cargo", "go"}, account.Publish: {"npm", "uv", "twine", "cargo"}}
	toolsFormats = map[string]string{"npm": "npm", "pip": "pypi", "uv": "pypi", "twine": "pypi", "cargo": "cargo", "go": "go"}
	commandsFor  = map[account.Scope]string{account.Read: "install", account.Publish: "publish .", account.Ask: "question ask 'Drop support for 1.x?'"}
)

// snippets configures the tools that have a use for a scope. The token may be empty.
func (p *Pages) snippets(x api.Index, scope account.Scope, token string) []snippet {
	own := setup.Config{Tool: "granary", Content: "export GRANARY_REGISTRY=" + p.Registry.PublicURL + "\n"}
	if token != "" {
		own.Content += "export GRANARY_TOKEN=" + token + "\n"
	} else if x.Private || scope != account.Read {
		own.Content += "granary login --email ADDRESS\n"
	}
	if own.Content += "granary " + commandsFor[scope]; scope != account.Ask {
		own.Content += " --index " + x.Name
	}
	all := []snippet{{Config: own}}
	for _, tool := range toolsFor[scope] {
		config, err := setup.For(setup.Request{Tool: tool, URL: x.URL, Index: x.Name, Token: token, Private: x.Private, Publish: scope == account.Publish})
		if err != nil {
			config = setup.Config{Tool: tool, Notes: []string{"There is no configuration to show: " + err.Error() + "."}}
		}
		config.Content = strings.TrimSpace(config.Content)
		all = append(all, snippet{config, toolsFormats[tool]})
	}
	return all
}

// outside reports of a snippet whether a token's package patterns leave its tool nothing.
func outside(patterns []string) func(snippet) bool {
	return func(s snippet) bool {
		return s.format != "" && len(patterns) > 0 && !slices.ContainsFunc(patterns, func(pattern string) bool {
			format, _, qualified := strings.Cut(pattern, ":")
			return !qualified || format == s.format
		})
	}
}

package console

import (
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
)

// snippet is the configuration of one tool.
type snippet struct {
	setup.Config
	format string // empty for granary, which takes every format
}

var commandsFor = map[account.Scope]string{
	account.Read:    "install",
	account.Publish: "publish .",
	account.Ask:     "question ask 'Drop support for 1.x?'",
}

// snippets configures the tools that have a use for a scope. The token may be empty.
func (p *Pages) snippets(x api.Index, scope account.Scope, token string) []snippet {
	own := setup.Config{Tool: "granary", Content: "export GRANARY_REGISTRY=" + p.PublicURL + "\n"}
	if token != "" {
		own.Content += "export GRANARY_TOKEN=" + token + "\n"
	} else if x.Private || scope != account.Read {
		own.Content += "granary login --email ADDRESS\n"
	}
	own.Content += "granary " + commandsFor[scope]
	if scope != account.Ask {
		own.Content += " --index " + x.Name
	}
	all := []snippet{{Config: own}}
	for _, f := range formats.All() {
		toolchain, hasTools := f.(format.Toolchain)
		if !hasTools {
			continue
		}
		for _, tool := range toolchain.Tools() {
			if scope == account.Read && tool.Installs || scope == account.Publish && tool.Publishes {
				all = append(all, snippet{toolConfig(tool.Name, x, scope, token), f.Name()})
			}
		}
	}
	return all
}

func toolConfig(tool string, x api.Index, scope account.Scope, token string) setup.Config {
	request := setup.Request{Tool: tool, URL: x.URL, Index: x.Name, Token: token, Private: x.Private, Publish: scope == account.Publish}
	config, err := setup.For(request)
	if err != nil {
		return setup.Config{Tool: tool, Notes: []string{"There is no configuration to show: " + err.Error() + "."}}
	}
	config.Content = strings.TrimSpace(config.Content)
	return config
}

// outside reports of a snippet whether a token's package patterns leave its tool nothing.
func outside(patterns []string) func(snippet) bool {
	return func(s snippet) bool {
		return s.format != "" && len(patterns) > 0 && !slices.ContainsFunc(patterns, func(pattern string) bool {
			return index.ParsePattern(pattern).Covers(s.format)
		})
	}
}

package browse

import (
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/setup"
	"github.com/granary/granary/publisher/internal/http/web"
)

// place is where an index is read from.
type place struct {
	Index    string
	Private  bool
	Registry string // the URL above the index's own
	Git      string // empty on a static host
}

func (p place) url() string { return p.Registry + "/" + p.Index }

// granary is a command of granary's client, for this place.
func (p place) granary(words ...string) string {
	words = append(words, "--registry", p.Registry)
	if p.Index != index.Main {
		words = append(words, "--index", p.Index)
	}
	return "granary " + command(words...)
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9@%+=:,./_-]+$`)

// command quotes for a POSIX shell, since people paste it unread.
func command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

type install struct {
	Command    string
	Setup      *setup.Config // nil for granary's own client
	NeedsSetup bool          // the command does not work without it
	NeedsLogin bool
}

func installFor(where place, record *index.Record, release *index.Release, pin bool) install {
	f, _ := formats.Named(record.Format) // one that is unknown has no tools
	toolchain, hasTools := f.(format.Toolchain)
	if !hasTools {
		wanted := record.Name
		if pin {
			wanted += "@" + release.Version
		}
		return install{Command: where.granary("add", wanted), NeedsLogin: where.Private}
	}
	own := toolchain.Install(format.Site{URL: where.url(), Private: where.Private}, where.Index, record, release, pin)
	result := install{NeedsSetup: where.Private || own.NeedsSetup}
	for _, setting := range own.Env {
		name, value, _ := strings.Cut(setting, "=")
		result.Command += name + "=" + command(value) + " "
	}
	result.Command += command(own.Words...)
	// It refuses only a URL that a tool's file cannot hold; the command still helps then.
	if config, err := setup.For(setup.Request{Tool: own.Tool, URL: where.url(), Index: where.Index, Private: where.Private}); err == nil {
		result.Setup = &config
	}
	return result
}

func formatLabel(name string) string { return web.Ecosystem(name).Label }

package browse

import (
	"regexp"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/setup"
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
	if words = append(words, "--registry", p.Registry); p.Index != index.Main {
		words = append(words, "--index", p.Index)
	}
	return "granary " + command(words...)
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9@%+=:,./_-]+$`)

// command quotes for a POSIX shell, since people paste it unread.
func command(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; !plainWord.MatchString(word) {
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
	spec := func(separator string) string {
		if pin {
			return record.Name + separator + release.Version
		}
		return record.Name
	}
	var tool, line string
	switch record.Format {
	case "npm":
		tool, line = "npm", command("npm", "install", spec("@"), "--registry", where.url()+"/npm/")
	case "pypi":
		tool, line = "pip", command("pip", "install", spec("=="), "--index-url", where.url()+"/pypi/simple/")
	case "cargo":
		tool, line = "cargo", command("cargo", "add", spec("@"), "--registry", setup.Alias(where.Index))
	case "go":
		tool, line = "go", "GOPROXY="+command(where.url()+"/go")
		if record.Owner != "" { // the checksum database knows an upstream's modules, and should check them
			line += " GONOSUMDB=" + command(record.Name)
		}
		line += " " + command("go", "get", record.Name+"@"+release.Version)
	default:
		return install{Command: where.granary("add", spec("@")), NeedsLogin: where.Private}
	}
	result := install{Command: line, NeedsSetup: where.Private || tool == "cargo"}
	// It refuses only a URL that a tool's file cannot hold; the command still helps then.
	if config, err := setup.For(setup.Request{Tool: tool, URL: where.url(), Index: where.Index, Private: where.Private}); err == nil {
		result.Setup = &config
	}
	return result
}

func formatLabel(format string) string {
	if label, known := map[string]string{"gren": "Gren", "generic": "Generic", "pypi": "Python", "cargo": "Cargo", "go": "Go"}[format]; known {
		return label
	}
	return format
}

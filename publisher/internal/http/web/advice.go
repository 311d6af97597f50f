package web

import (
	"html/template"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/publisher/internal/auth/account"
)

// counterpart is the page that does what a command does.
type counterpart struct {
	command *regexp.Regexp // what follows "granary "; a group fills in the path and the label
	path    string
	label   string
}

func counterpartOf(command, path, label string) counterpart {
	return counterpart{regexp.MustCompile(`^` + strings.ReplaceAll(command, "NAME", `([a-z0-9][a-z0-9._-]*)`)), path, label}
}

// counterparts are tried in order.
var counterparts = []counterpart{
	counterpartOf(`identity|invitation|member`, "/ui/account/identities", "the identities page"),
	counterpartOf(`trusted-publisher \w+ NAME`, "/ui/account/identities/$1", "the page of $1"),
	counterpartOf(`trusted-publisher`, "/ui/account/identities", "the identity's page"),
	counterpartOf(`second-factor`, account.FactorsPage, "the second factor's page"),
	counterpartOf(`token create`, "/ui/account/tokens/new", "the page for a new token"),
	counterpartOf(`token (list|revoke)`, "/ui/account/tokens", "the tokens page"),
	counterpartOf(`password reset`, "/ui/login/forgot", "the page for a lost password"),
	counterpartOf(`login .*--link`, "/ui/account", "your account's page"),
	counterpartOf(`login`, "/ui/login", "the login page"),
	counterpartOf(`index edit NAME --(reader|publisher)`, "/ui/indexes/$1/access", "the access page of $1"),
	counterpartOf(`index edit NAME --(remove-)?base`, "/ui/indexes/$1/bases", "the bases page of $1"),
	counterpartOf(`index edit NAME --upstream`, "/ui/indexes/$1/upstreams", "the upstreams page of $1"),
	counterpartOf(`index edit NAME --merge`, "/ui/indexes/$1/lists", "the lists page of $1"),
	counterpartOf(`index upgrade NAME`, "/ui/indexes/$1/settings", "the settings of $1 and upgrade it"),
	counterpartOf(`index list`, "/ui/indexes", "the list of indexes"),
	counterpartOf(`index`, "/ui/indexes", "the index's page"),
	counterpartOf(`question show NAME`, "/ui/questions/$1", "its page"),
	counterpartOf(`question`, "/ui/questions", "the approvals page"),
}

var (
	quotedPattern = regexp.MustCompile("(?:\\b(with|run) )?`([^`]+)`")
	flagPattern   = regexp.MustCompile(`(^|\s)--[a-z]`)
	flagExample   = regexp.MustCompile(`[,:] such as --[a-z][^;]*`)
	// pageVerbs replace the words that lead up to a command.
	pageVerbs = map[string]string{"with": "on ", "run": "go to "}
)

// advice shows a message of the service in a page. Those are written for the command line, so
// a command becomes a link to the page that does the same, and advice about flags is left out.
func (r *Request) advice(message string) template.HTML {
	message = withoutFlags(message)
	var out template.HTML
	for {
		at := quotedPattern.FindStringSubmatchIndex(message)
		if at == nil {
			return out + markup("%s", message)
		}
		verb, quoted := message[max(at[2], 0):max(at[3], 0)], message[at[4]:at[5]]
		out += markup("%s", message[:at[0]]) + r.commandInPage(verb, quoted)
		message = message[at[1]:]
	}
}

func (r *Request) commandInPage(verb, quoted string) template.HTML {
	command, ours := strings.CutPrefix(quoted, "granary ")
	for _, page := range counterparts {
		if matched := page.command.FindString(command); ours && matched != "" {
			fill := func(text string) string { return page.command.ReplaceAllString(matched, text) }
			return markup(`%s<a href="%s">%s</a>`, pageVerbs[verb], r.Link(fill(page.path)), fill(page.label))
		}
	}
	if verb != "" {
		verb += " "
	}
	return markup(`%s<code>%s</code>`, verb, quoted)
}

// withoutFlags drops the remedies that are flags. What is wrong comes before the first semicolon, and stays.
func withoutFlags(message string) string {
	body, stop := strings.CutSuffix(message, ".")
	clauses := strings.Split(flagExample.ReplaceAllString(body, ""), "; ")
	kept := clauses[:1]
	for _, clause := range clauses[1:] {
		ways := slices.DeleteFunc(strings.Split(clause, ", or "), func(way string) bool {
			return flagPattern.MatchString(quotedPattern.ReplaceAllString(way, ""))
		})
		if len(ways) > 0 {
			kept = append(kept, strings.Join(ways, ", or "))
		}
	}
	if stop {
		return strings.Join(kept, "; ") + "."
	}
	return strings.Join(kept, "; ")
}

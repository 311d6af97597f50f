// Package console is the pages on which people change things: logins, accounts, indexes,
// approvals and administration. They call the methods that the API calls, which check the
// rights; a page only leaves out the controls that would be refused.
package console

import (
	"context"
	"embed"
	"html/template"
	"strings"
	"time"
	"unicode"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/auditlog"
	"github.com/granary/granary/publisher/internal/auth/factors"
	"github.com/granary/granary/publisher/internal/auth/identities"
	"github.com/granary/granary/publisher/internal/auth/logins"
	"github.com/granary/granary/publisher/internal/auth/passwords"
	"github.com/granary/granary/publisher/internal/auth/readonly"
	"github.com/granary/granary/publisher/internal/auth/sso"
	"github.com/granary/granary/publisher/internal/auth/tokens"
	"github.com/granary/granary/publisher/internal/auth/trusted"
	"github.com/granary/granary/publisher/internal/auth/users"
	"github.com/granary/granary/publisher/internal/http/web"
	"github.com/granary/granary/publisher/internal/ops/delivery"
	"github.com/granary/granary/publisher/internal/read/views"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/publisher/internal/write/approval"
	"github.com/granary/granary/publisher/internal/write/indexes"
	"github.com/granary/granary/publisher/internal/write/transaction"
)

//go:embed templates assets
var files embed.FS

var kit = web.Kit{Files: files, Shared: []string{"shared.html"}, Assets: []string{"console.css", "console.js"}, Funcs: template.FuncMap{
	"duration":     func(seconds int64) string { return text.Duration(time.Duration(seconds) * time.Second).String() },
	"path":         web.Path,
	"capital":      capital,
	"kind":         kindOf,
	"principal":    describePrincipal,
	"token_state":  tokenState,
	"outcome_tone": outcomeTone,
	"outcome":      describeOutcome,
	"method":       describeMethod,
	"indented":     indented,
}}

const perPage = 50

// Pages is the parts of the service that the pages call.
type Pages struct {
	PublicURL        string
	ReadOnlyByPolicy bool
	// Readable returns an index that the caller may read.
	Readable func(ctx context.Context, caller *account.Caller, name string) (*sequencer.Index, error)

	Views        *views.Views
	Indexes      *indexes.Manager
	Questions    *approval.Service
	Transactions *transaction.Service
	Hooks        *delivery.Hooks

	Users      *users.Service
	Identities *identities.Service
	Tokens     *tokens.Service
	Logins     *logins.Service
	Passwords  *passwords.Service
	Factors    *factors.Service
	SignOns    *sso.Service
	Trusted    *trusted.Service
	AuditLog   *auditlog.Service
	ReadOnly   *readonly.Switch
}

// Register adds the pages to a site.
func (p *Pages) Register(site *web.Site) {
	site.AddAssets(files)
	p.addLogin(site)
	p.addLinks(site)
	p.addProfile(site)
	p.addFactors(site)
	p.addTokens(site)
	p.addIdentities(site)
	p.addIndexes(site)
	p.addIndexSettings(site)
	p.addQuestions(site)
	p.addAdmin(site)
}

// finish ends a form with its refusal, or else on a page that says what was done.
func finish(r *web.Request, err error, path, message string) error {
	if err != nil {
		return err
	}
	return r.Redirect(path, message)
}

// cursor is the part of a list that the request asks for.
func cursor(r *web.Request) account.Page {
	return account.Page{After: r.Query("after"), Limit: perPage}
}

// paged cuts the part that the request asks for out of a whole list.
func paged[T any](r *web.Request, all []T) ([]T, web.Pager) {
	from := min(r.Offset(perPage), len(all))
	return all[from:min(from+perPage, len(all))], r.Pager(len(all), perPage)
}

// seconds reads a field that holds a duration. An empty one is 0.
func seconds(r *web.Request, field string) (int64, error) {
	var duration text.Duration
	if r.Field(field) == "" {
		return 0, nil
	}
	err := duration.Set(r.Field(field))
	if err == nil && duration > 0 && time.Duration(duration) < time.Second {
		err = index.Errorf(index.Invalid, "a duration is a second or more")
	}
	return int64(time.Duration(duration) / time.Second), web.FieldError(field, err)
}

// words reads a field that lists names, with spaces, commas or lines between them.
func words(r *web.Request, field string) []string {
	return strings.FieldsFunc(r.Field(field), func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
}

// prose reads a field of several lines, which browsers send with CRLF.
func prose(r *web.Request, field string) string {
	return strings.ReplaceAll(r.Field(field), "\r\n", "\n")
}

// capital is for fixed English phrases, never for what starts with a name.
func capital(phrase string) string {
	return strings.ToUpper(phrase[:min(len(phrase), 1)]) + phrase[min(len(phrase), 1):]
}

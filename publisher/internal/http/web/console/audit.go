package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/auditlog"
	"github.com/granary/granary/publisher/internal/http/web"
)

// auditFilter takes whole days in UTC, with both ends included.
func auditFilter(r *web.Request) (auditlog.AuditFilter, error) {
	filter := auditlog.AuditFilter{
		Type: r.Query("type"), User: r.Query("user"), Package: r.Query("package"), Index: r.Query("index"), Identity: r.Query("identity"),
	}
	for name, bound := range map[string]*time.Time{"since": &filter.Since, "until": &filter.Until} {
		if r.Query(name) == "" {
			continue
		}
		var err error
		*bound, err = time.Parse(time.DateOnly, r.Query(name))
		if err != nil {
			return filter, index.Errorf(index.Invalid, "the date %.40q is malformed; write it like 2026-01-31", r.Query(name))
		}
	}
	if !filter.Until.IsZero() {
		filter.Until = filter.Until.Add(24*time.Hour - time.Second)
	}
	return filter, nil
}

type auditPage struct {
	api.AuditRows
	Filter template.URL
	Types  []string
}

var auditView = web.NewView[auditPage](kit, "admin-audit.html")

func (p *Pages) showAudit(r *web.Request) error {
	filter, err := auditFilter(r)
	if err != nil {
		return err
	}
	rows, err := p.AuditLog.List(r.Context(), r.Caller, filter, cursor(r))
	if err != nil {
		return err
	}
	types, err := p.AuditLog.Types(r.Context(), r.Caller)
	if err != nil {
		return err
	}
	return auditView.Render(r, auditPage{rows, template.URL(r.URL.Query().Encode()), types})
}

func (p *Pages) exportAudit(r *web.Request) error {
	filter, err := auditFilter(r)
	if err != nil {
		return err
	}
	header := r.W.Header()
	encoder := json.NewEncoder(r.W)
	begun := false
	header.Set("Content-Type", "application/x-ndjson")
	header.Set("Content-Disposition", `attachment; filename="audit.jsonl"`)
	err = p.AuditLog.Export(r.Context(), r.Caller, filter, func(row api.AuditRow) error {
		begun = true
		return encoder.Encode(row)
	})
	if err != nil && begun {
		panic(http.ErrAbortHandler) // a part must not pass for the whole
	} else if err != nil {
		header.Del("Content-Disposition")
	}
	return err
}

func (p *Pages) pruneAudit(r *web.Request) error {
	age, err := seconds(r, "age")
	if err == nil && age == 0 {
		err = web.FieldError("age", index.Errorf(index.Invalid, "give an age, such as 2y"))
	}
	if err != nil {
		return err
	}
	pruned, err := p.AuditLog.Prune(r.Context(), r.Caller, time.Duration(age)*time.Second)
	return finish(r, err, "/ui/admin/service", fmt.Sprintf("Rows deleted: %d.", pruned.Count))
}

// indented lays out a row's JSON, and cuts what only the export has room for.
func indented(value json.RawMessage) string {
	const longest = 4000
	var out bytes.Buffer
	if err := json.Indent(&out, value, "", "  "); err != nil {
		out.Write(value)
	}
	if out.Len() > longest {
		return string(bytes.ToValidUTF8(out.Bytes()[:longest], nil)) + "\n… (the export has the rest)"
	}
	return out.String()
}

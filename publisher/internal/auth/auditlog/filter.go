package auditlog

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/auth/userdb"
)

// AuditFilter selects rows of the audit log, as an admin types it.
type AuditFilter struct {
	Type     string    `query:"type" doc:"A type such as token.create, a noun such as token, or a verb such as yank."`
	User     string    `query:"user" doc:"Who acted."`
	Package  string    `query:"package" doc:"NAME or FORMAT:NAME in any spelling, with or without a version. Its votes are included."`
	Index    string    `query:"index"`
	Identity string    `query:"identity"`
	Since    time.Time `query:"since"`
	Until    time.Time `query:"until"`
}

// userEdits are the commands whose rows all have the type user.edit.
var userEdits = map[string]audit.StateChange{
	"suspend":   {From: userdb.Active, To: userdb.Suspended},
	"reinstate": {From: userdb.Suspended, To: userdb.Active},
}

// prepare admits an instance admin, brings the log up to date, and reads what was typed.
func (s *Service) prepare(ctx context.Context, caller *account.Caller, typed AuditFilter) (filter audit.Filter, err error) {
	if err := caller.RequireAdmin(); err != nil {
		return filter, err
	}
	if err := account.CheckText("a filter", typed.Type+typed.User+typed.Package+typed.Index+typed.Identity, 1000); err != nil {
		return filter, err
	}
	if err := s.authenticator.Flush(ctx); err != nil {
		return filter, err
	}
	filter = audit.Filter{
		Actor: asStored(typed.User), Index: asStored(typed.Index), Identity: asStored(typed.Identity), Since: typed.Since, Until: typed.Until,
	}
	kind := strings.NewReplacer(" ", ".", "-", "_").Replace(account.FoldName(typed.Type))
	if change, isEdit := userEdits[strings.TrimPrefix(kind, "user.")]; isEdit {
		filter.StateChange = change
	} else {
		filter.Type = kind
	}
	if strings.TrimSpace(typed.Package) != "" {
		filter.Package, err = s.aboutPackage(ctx, typed.Package)
	}
	return filter, err
}

// asStored returns nil for a name that was not given.
func asStored(typed string) *string {
	if typed == "" {
		return nil
	}
	name := account.FoldName(typed)
	return &name
}

// versionPattern matches any text. It takes a version after a space, an @ or ==, as the ecosystems' tools write it.
var versionPattern = regexp.MustCompile(`(?s)^(.?.*?)(?:(?:\s*==\s*|@|\s+)(\S+))?$`)

// aboutPackage selects a package's rows, and those of the questions that held its writes back.
func (s *Service) aboutPackage(ctx context.Context, typed string) (*audit.Package, error) {
	ref := index.ParseRef(strings.TrimSpace(typed))
	formatName := strings.ToLower(ref.Format)
	parts := versionPattern.FindStringSubmatch(ref.Name)
	name, version := parts[1], parts[2]
	about := &audit.Package{Version: version}
	if name == "" {
		return about, nil
	}
	for _, f := range formats.All() {
		if formatName != "" && formatName != f.Name() {
			continue
		}
		spellings, err := s.packages.Spellings(ctx, s.db, f.Name(), f.Key(name))
		if err != nil {
			return nil, err
		}
		spellings = append(spellings, name, f.Key(name)) // for what was deleted, or never approved
		slices.Sort(spellings)
		for _, spelling := range slices.Compact(spellings) {
			questions, err := s.packages.Questions(ctx, s.db, f.Name(), spelling, version)
			if err != nil {
				return nil, err
			}
			about.Spellings = append(about.Spellings, audit.Spelling{Format: f.Name(), Name: spelling})
			about.Questions = append(about.Questions, questions...)
		}
	}
	return about, nil
}

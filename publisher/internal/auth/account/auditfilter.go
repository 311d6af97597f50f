package account

import (
	"cmp"
	"context"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// AuditFilter selects rows of the audit log.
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
var userEdits = map[string]struct{ before, after string }{
	"suspend":   {`"state":"active"`, `"state":"suspended"`},
	"reinstate": {`"state":"suspended"`, `"state":"active"`},
}

// conditions is the start of a query's WHERE.
type conditions struct {
	text string
	args []any
}

func (c *conditions) and(condition string, args ...any) {
	c.text, c.args = c.text+condition+" AND ", append(c.args, args...)
}

// auditClause admits an instance admin. It has only the conditions asked for, so that the
// database can use its indexes.
func (s *Store) auditClause(ctx context.Context, caller *Caller, f AuditFilter) (string, []any, error) {
	if err := cmp.Or(caller.RequireAdmin(), checkText("a filter", f.Type+f.User+f.Package+f.Index+f.Identity, 1000)); err != nil {
		return "", nil, err
	}
	if err := s.Flush(ctx); err != nil {
		return "", nil, err
	}
	where := conditions{text: "WHERE "}
	for _, equal := range [][2]string{{"actor", f.User}, {"index_name", f.Index}, {"identity", f.Identity}} {
		if equal[1] != "" {
			where.and(equal[0]+" = ?", FoldName(equal[1]))
		}
	}
	kind := strings.NewReplacer(" ", ".", "-", "_").Replace(FoldName(f.Type))
	if edit, isEdit := userEdits[strings.TrimPrefix(kind, "user.")]; isEdit {
		where.and(`type = 'user.edit' AND before LIKE ? AND after LIKE ?`, "%"+edit.before+"%", "%"+edit.after+"%")
	} else if kind != "" {
		where.and(`'.' || type || '.' LIKE ? ESCAPE '\'`, "%."+db.Like(kind)+".%")
	}
	where.and("time >= ? AND time <= ?", db.Seconds(f.Since), cmp.Or(db.Seconds(f.Until), math.MaxInt64))
	if strings.TrimSpace(f.Package) == "" {
		return where.text, where.args, nil
	}
	err := s.aboutPackage(ctx, &where, f.Package)
	return where.text, where.args, err
}

// packagePattern takes a version after a space, an @ or ==, as the ecosystems' tools write it.
var packagePattern = regexp.MustCompile(`^(?:(\w+):)?(.+?)(?:(?:\s*==\s*|@|\s+)(\S+))?$`)

// aboutPackage selects a package's rows, and those of the questions that held its writes back.
func (s *Store) aboutPackage(ctx context.Context, where *conditions, typed string) error {
	parts := packagePattern.FindStringSubmatch(strings.TrimSpace(typed))
	formatName, name, version := strings.ToLower(parts[1]), parts[2], parts[3]
	anyOf, args := []string{"FALSE"}, []any{}
	for _, f := range formats.All() {
		if formatName != "" && formatName != f.Name() {
			continue
		}
		spellings, err := db.Column[string](ctx, s.DB, `SELECT DISTINCT name FROM packages WHERE format = ? AND key = ?`, f.Name(), f.Key(name))
		if err != nil {
			return err
		}
		spellings = append(spellings, name, f.Key(name)) // for what was deleted, or never approved
		for _, spelling := range slices.Compact(slices.Sorted(slices.Values(spellings))) {
			anyOf = append(anyOf, `package = ? AND format = ? AND (? OR version = ? OR version = ?)`)
			args = append(args, spelling, f.Name(), version == "", strings.TrimPrefix(version, "v"), "v"+strings.TrimPrefix(version, "v"))

			held := heldOperation(f.Name(), spelling, version)
			voted, err := exists(ctx, s.DB, `questions WHERE action LIKE ? ESCAPE '\'`, held)
			if err != nil {
				return err
			}
			if voted { // only then, since no index serves this
				anyOf = append(anyOf, `type LIKE 'question.%' AND target IN (SELECT id FROM questions WHERE action LIKE ? ESCAPE '\')`)
				args = append(args, held)
			}
		}
	}
	where.and("("+strings.Join(anyOf, " OR ")+")", args...)
	return nil
}

// heldOperation is a pattern for the JSON of an index.Op on a package.
func heldOperation(format, name, version string) string {
	fields := `"format":"` + format + `","name":` + string(audit.JSON(name))
	if version != "" {
		fields += `,"version":` + string(audit.JSON(version))
	}
	return "%" + db.Like(fields) + "%"
}

// AuditTypes lists the types that the log has held lately, for a page to offer.
func (s *Store) AuditTypes(ctx context.Context, caller *Caller) ([]string, error) {
	if err := caller.RequireAdmin(); err != nil {
		return nil, err
	}
	return db.Column[string](ctx, s.DB, `SELECT DISTINCT type FROM (SELECT type FROM audit ORDER BY id DESC LIMIT 100000) lately ORDER BY type`)
}

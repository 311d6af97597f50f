package indexes

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// The lists whose rules may have reasons, as the API names them.
const (
	allowList  = "allow"
	denyList   = "deny"
	exemptList = "cooldownExcept"
)

const maxReasonBytes = 500

var commentPattern = regexp.MustCompile(`(?:^|\s)#+(.*)`)

// reasonsIn returns each rule of a list's text with its reason: the comment on its line, else
// those on the lines above. An indented comment belongs to the rule before, as pip-compile writes it.
func reasonsIn(list string) map[string]string {
	reasons := map[string]string{}
	var above []string
	for line := range strings.Lines(strings.TrimPrefix(list, "\ufeff")) {
		var comment string
		if found := commentPattern.FindStringSubmatch(line); found != nil {
			comment = strings.TrimSpace(found[1])
		}
		if strings.HasPrefix(line, "#") {
			above = append(above, comment)
			continue
		}
		rules, _ := view.ParseList("", []byte(line)) // the whole has been checked
		for _, rule := range rules {
			reason := strings.Join(strings.Fields(cmp.Or(comment, strings.Join(above, " "))), " ")
			reason = strings.ReplaceAll(reason[:min(len(reason), maxReasonBytes)], "\x00", "")
			reasons[rule] = cmp.Or(strings.ToValidUTF8(reason, ""), reasons[rule])
			above = nil
		}
	}
	return reasons
}

func loadReasons(ctx context.Context, q db.Querier, indexName string) ([]api.RuleReason, error) {
	return db.All(ctx, q, func(r *api.RuleReason) []any { return []any{&r.List, &r.Rule, &r.Reason} },
		`SELECT list, rule, reason FROM rule_reasons WHERE index_name = ? ORDER BY list, rule`, indexName)
}

// reasonsAfter applies the edit. A rule that is added again without a reason keeps its own,
// unless its list was cleared.
func (d *draft) reasonsAfter(before []api.RuleReason) []api.RuleReason {
	after := []api.RuleReason{}
	for _, list := range []struct {
		name  string
		rules []string
		edit  api.ListEdit
	}{
		{allowList, d.settings.Allow, d.edit.Allow},
		{exemptList, cmp.Or(d.settings.Cooldown, new(index.Cooldown)).Except, d.edit.Exempt},
		{denyList, d.settings.Deny, d.edit.Deny},
	} {
		reasons := map[string]string{}
		for _, kept := range before {
			if kept.List == list.name && !list.edit.Clear && !d.fresh {
				reasons[kept.Rule] = kept.Reason
			}
		}
		for _, text := range list.edit.Add {
			for rule, reason := range reasonsIn(text) {
				reasons[rule] = cmp.Or(reason, reasons[rule])
			}
		}
		for _, rule := range slices.Sorted(slices.Values(list.rules)) {
			if reasons[rule] != "" {
				after = append(after, api.RuleReason{List: list.name, Rule: rule, Reason: reasons[rule]})
			}
		}
	}
	return after
}

func (d *draft) storeReasons(ctx context.Context, tx db.Querier) error {
	name := d.settings.Name
	before, err := loadReasons(ctx, tx, name)
	after := d.reasonsAfter(before)
	if err != nil || slices.Equal(before, after) {
		return err
	}
	if err := forgetReasons(ctx, tx, name); err != nil {
		return err
	}
	for _, r := range after {
		if _, err := tx.Exec(ctx, `INSERT INTO rule_reasons (index_name, list, rule, reason) VALUES (?, ?, ?, ?)`,
			name, r.List, r.Rule, r.Reason); err != nil {
			return err
		}
	}
	return audit.Append(ctx, tx, audit.Row{
		Actor: d.caller.User, Type: "index.reasons", Target: name, Index: name, Private: true, After: audit.JSON(after),
	})
}

func forgetReasons(ctx context.Context, tx db.Querier, indexName string) error {
	_, err := tx.Exec(ctx, `DELETE FROM rule_reasons WHERE index_name = ?`, indexName)
	return err
}

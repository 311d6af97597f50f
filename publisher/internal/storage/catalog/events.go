package catalog

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/repo"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// packageState is the part of a package that an operation is about.
type packageState struct {
	Owner      string                  `json:"owner,omitempty"`
	State      index.ReleaseState      `json:"state,omitempty"`
	Reason     string                  `json:"reason,omitempty"`
	Deprecated string                  `json:"deprecated,omitempty"`
	Tags       map[string]string       `json:"tags,omitempty"`
	Files      map[string]index.Digest `json:"files,omitempty"`
	From       string                  `json:"from,omitempty"`
}

func appendAuditRows(ctx context.Context, tx db.Querier, delta *repo.Delta) error {
	ops, err := delta.To.Ops()
	if err != nil {
		return err
	}
	head := delta.To.Head
	changes := map[index.ID]repo.EntryChange{}
	for _, change := range delta.Entries {
		changes[change.Either().ID] = change
	}
	for _, op := range ops {
		row := audit.Row{
			Time: head.Time, Actor: op.By, Type: "index." + string(op.Kind), Target: head.Index, Index: head.Index,
			Private: delta.To.Settings().Private, Identity: op.Owner, Commit: delta.To.Commit, Serial: head.Serial,
		}
		switch {
		case op.OnPackage():
			err = describePackage(&row, op, changes)
		case op.Kind == index.SetKeys:
			row.Type, row.Target = "identity.keys", op.Owner
			err = describeKeys(&row, delta)
		case op.Kind == index.Refresh && op.Rules != 0:
			row.Type = "index.upgrade"
			row.Before = audit.JSON(delta.From.RulesVersion())
			row.After = audit.JSON(op.Rules)
		case op.Kind != index.Refresh:
			row.After = audit.JSON(delta.To.Settings())
			if delta.From.Settings() != nil {
				row.Before = audit.JSON(delta.From.Settings())
			}
		}
		if err == nil {
			err = audit.Append(ctx, tx, row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func describeKeys(row *audit.Row, delta *repo.Delta) error {
	before, err := delta.From.KeyList(row.Identity)
	if err != nil {
		return err
	}
	if before != nil {
		row.Before = audit.JSON(before)
	}
	after, err := delta.To.KeyList(row.Identity)
	row.After = audit.JSON(after)
	return err
}

func describePackage(row *audit.Row, op index.Op, changes map[index.ID]repo.EntryChange) error {
	rules, err := formats.Rules(op.Format)
	if err != nil {
		return err
	}
	before, after := changes[index.IDOf(rules, op.Name)].Records()
	row.Type = "package." + string(op.Kind)
	row.Format, row.Package, row.Version = op.Format, op.Name, op.Version
	row.Target = strings.TrimSpace(index.Ref{Format: op.Format, Name: op.Name}.String() + " " + op.Version)
	row.Before = stateOf(op, rules, before)
	row.After = stateOf(op, rules, after)
	return nil
}

func stateOf(op index.Op, rules index.Rules, record *index.Record) json.RawMessage {
	release := record.Release(rules, op.Version)
	if record == nil || release == nil && op.Version != "" {
		return nil
	}
	state := packageState{Owner: record.Owner, From: op.From, Tags: map[string]string{}, Files: map[string]index.Digest{}}
	for _, tag := range op.Tags {
		if version, set := record.Tags[tag]; set {
			state.Tags[tag] = version
		}
	}
	if release != nil {
		state.State, state.Reason, state.Deprecated = release.State, release.Reason, release.Deprecated
		for _, name := range op.Files {
			if file := release.File(name); file != nil {
				state.Files[name] = file.SHA256
			}
		}
	} else if op.Kind == index.Revoke && !record.Available() {
		state.State, state.Reason = index.Revoked, op.Reason
	}
	return audit.JSON(state)
}

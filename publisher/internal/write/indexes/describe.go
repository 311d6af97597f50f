package indexes

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/access"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// List describes the indexes that the caller may see, by name.
func (m *Manager) List(ctx context.Context, caller *account.Caller) (api.Indexes, error) {
	list := api.Indexes{Indexes: []api.Index{}}
	if err := m.indexes.Sync(ctx); err != nil {
		return list, err
	}
	caller = caller.WithoutInvitations()
	for _, x := range m.indexes.All() {
		described, err := m.Show(ctx, caller, x.Name)
		if err == nil {
			list.Indexes = append(list.Indexes, described)
		} else if code := index.CodeOf(err); code != index.NotFound && code != index.Unauthenticated && code != index.Forbidden {
			return list, err
		}
	}
	return list, nil
}

// Show describes an index.
func (m *Manager) Show(ctx context.Context, caller *account.Caller, name string) (api.Index, error) {
	x, err := m.access.Known(ctx, caller, name)
	if err != nil {
		return api.Index{}, err
	}
	return m.describe(ctx, caller, x)
}

func (m *Manager) describe(ctx context.Context, caller *account.Caller, x *sequencer.Index) (api.Index, error) {
	tip := x.Tip()
	s := tip.Settings()
	d := api.Index{
		Name: s.Name, Title: s.Title, Owner: s.Owner, URL: m.publicURL + "/" + s.Name, Private: s.Private, Volatile: s.Volatile,
		Serial: tip.Head.Serial, Expires: tip.Head.Expires, Lifetime: int64(s.Lifetime() / time.Second), Bases: s.Bases, Merge: s.Merge,
		Allow: s.Allow, Deny: s.Deny,
	}
	d.Approvals = s.Approvals
	d.Rules = tip.RulesVersion()
	if s.Cooldown != nil {
		d.Cooldown, d.Exempt = s.Cooldown.Age, s.Cooldown.Except
	}
	for _, u := range s.Upstreams {
		d.Upstreams = append(d.Upstreams, api.Upstream{Format: u.Format, URL: u.URL, Hosts: u.Hosts})
	}
	packages, err := catalog.Catalog{DB: m.db}.Count(ctx, s.Name)
	if err != nil {
		return d, err
	}
	d.Packages = packages
	family, err := m.access.Family(ctx, x)
	if err != nil {
		return d, err
	}
	// What a hidden base inherits is as hidden as the base.
	switch _, err := m.access.Readable(ctx, caller, s.Name); {
	case err == nil:
		for _, base := range family.Members[1:] {
			d.Inherits = append(d.Inherits, base.Name)
		}
	case index.CodeOf(err) == "":
		return d, err
	default:
		family.Members = family.Members[:1]
	}
	if caller.Require(account.Login) != nil {
		return d, nil
	}
	_, refusal := m.access.Publishable(ctx, caller, s.Name)
	d.Publishes = refusal == nil
	rights, err := access.LoadRights(ctx, m.db, s.Name)
	d.Manages = rights.Manages(caller, s.Name)
	if err != nil || !d.Manages {
		return d, err
	}
	return d, m.addForManagers(ctx, &d, family, rights)
}

func (m *Manager) addForManagers(ctx context.Context, d *api.Index, family access.Family, rights access.Rights) error {
	s, identity := family.Settings[d.Name], index.ParseName(d.Name).Identity
	d.Readers, d.Publishers = rights.Readers, rights.Publishers
	warn := func(warning string) { d.Warnings = append(d.Warnings, warning) }
	if !s.Private {
		d.Readers = []string{access.Anonymous}
	}
	switch {
	case identity != "":
		d.Publishers = []string{access.IdentityPrefix + identity}
	case s.Partial():
	case access.Open(d.Publishers) && len(s.Bases) > 0:
		warn("anyone with an account may publish here, and so hide a package of the bases")
	case access.Open(d.Publishers):
		warn("anyone with an account may publish here")
	case len(d.Publishers) == 0:
		warn("nobody but instance admins may publish here")
	}
	if err := m.policy.UpgradeNeeded(s, d.Rules); err != nil {
		warn(err.Error())
	}
	for _, rule := range m.policy.ApprovalsFor(s) {
		for _, name := range rule.Identities {
			exists, err := m.accounts.IdentityExists(ctx, name)
			if err != nil {
				return err
			}
			if !exists {
				warn("an approval rule names the identity " + name + ", which does not exist; check its spelling in policy.toml")
			}
		}
	}
	for i, x := range family.Members {
		own := slices.IndexFunc(family.Members[i+1:], func(later *sequencer.Index) bool { return !later.Settings().Partial() })
		if x.Settings().Partial() && own >= 0 {
			warn("the upstream of " + x.Name + " is asked before " + family.Members[i+1+own].Name +
				", so an outsider's package can hide one of that index; put caches last among the bases")
			break
		}
	}
	if len(s.Merge) > 0 && slices.ContainsFunc(family.Members, func(x *sequencer.Index) bool { return x.Settings().Partial() }) {
		warn("an upstream can add versions to " + strings.Join(s.Merge, ", "))
	}
	for i, u := range s.Upstreams {
		secret, err := upstream.LoadSecret(ctx, m.db, s.Name, u)
		if err != nil {
			return err
		}
		d.Upstreams[i].Credentials = secret.Credentials != ""
		if d.Upstreams[i].Credentials && !s.Private {
			warn("this cache is public and has credentials for its " + u.Format + " upstream, so anyone can download what they unlock; " +
				"if that is private, make a private cache in its place")
		}
	}
	gaps, err := m.gaps(ctx, family, rights)
	if err != nil {
		return err
	}
	d.Warnings = append(d.Warnings, gaps...)
	d.Reasons, err = loadReasons(ctx, m.db, s.Name)
	if err != nil {
		return err
	}
	if !s.Partial() {
		return nil
	}
	changes, err := m.cache.Changes(ctx, s.Name)
	for _, change := range changes {
		warn(change.Noticed.Format(time.DateOnly) + ": " + change.String())
	}
	return err
}

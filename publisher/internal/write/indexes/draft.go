package indexes

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

const (
	maxTitleBytes = 200
	maxListLength = 20_000
	maxBases      = 32
	maxCooldown   = 10 * 365 * 24 * 60 * 60
)

// draft is an edit that has been checked, and the settings that it leads to.
type draft struct {
	*Manager
	caller      *account.Caller
	fresh       bool
	edit        api.IndexEdit // with its principals spelled in full
	old         *index.Settings
	settings    *index.Settings
	secretEdits map[string]func(*upstream.Secret) // changes, by format
}

func (m *Manager) draft(ctx context.Context, caller *account.Caller, old *index.Settings, fresh bool, edit api.IndexEdit) (*draft, error) {
	if edit.Owner != nil {
		edit.Owner = new(account.FoldName(*edit.Owner))
	}
	settings := *old // with the fields that others own; its lists are replaced, never changed
	d := &draft{
		Manager: m, caller: caller, fresh: fresh, edit: edit, old: old, settings: &settings, secretEdits: map[string]func(*upstream.Secret){},
	}
	for _, step := range []func(context.Context) error{d.basics, d.upstreams, d.lists, d.cooldown, d.bases, d.principals} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return d, nil
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

func (d *draft) basics(ctx context.Context) error {
	s, edit := d.settings, d.edit
	set(&s.Title, edit.Title)
	set(&s.Owner, edit.Owner)
	set(&s.Volatile, edit.Volatile)
	set(&s.HeadLifetime, edit.Lifetime)
	const shortestLifetime = 60
	s.Title = strings.TrimSpace(s.Title)
	switch {
	case len(s.Title) > maxTitleBytes || !utf8.ValidString(s.Title) || strings.ContainsFunc(s.Title, unicode.IsControl):
		return index.Errorf(index.Invalid, "a title is one line of up to %d bytes", maxTitleBytes)
	case edit.Lifetime != nil && s.HeadLifetime != 0 && s.HeadLifetime < shortestLifetime:
		return index.Errorf(index.Invalid, "a head must hold for a minute or more")
	case s.Owner == d.old.Owner || s.Owner == "":
		return nil
	}
	exists, err := d.accounts.UserExists(ctx, s.Owner)
	if err == nil && !exists {
		err = index.Errorf(index.Invalid, "there is no user %.100q to own the index", s.Owner)
	}
	return err
}

// edited returns a list after an edit. read turns what was written into elements.
func edited(what string, list []string, edit api.ListEdit, read func(string) ([]string, error)) ([]string, error) {
	list = slices.Clone(list)
	if edit.Clear {
		list = nil
	}
	for _, text := range edit.Remove {
		elements, err := read(text)
		if slices.Contains(list, text) {
			elements = []string{text}
		} else if err != nil {
			return nil, err
		}
		for _, element := range elements {
			if !slices.Contains(list, element) {
				return nil, index.Errorf(index.Invalid, "%.200q is not in %s; `granary index show` prints it", element, what)
			}
			list = slices.DeleteFunc(list, func(other string) bool { return other == element })
		}
	}
	present := make(map[string]bool, len(list))
	for _, element := range list {
		present[element] = true
	}
	for _, text := range edit.Add {
		elements, err := read(text)
		if err != nil {
			return nil, err
		}
		for _, element := range elements {
			if !present[element] {
				present[element] = true
				list = append(list, element)
			}
		}
	}
	if len(list) > maxListLength {
		return nil, index.Errorf(index.TooLarge, "%s may have %d entries; use * in names", what, maxListLength)
	}
	return list, nil
}

// checked reads text as one element.
func checked(check func(string) error) func(string) ([]string, error) {
	return func(text string) ([]string, error) {
		text = strings.TrimSpace(text)
		return []string{text}, check(text)
	}
}

func editedRules(what string, list []string, edit api.ListEdit) ([]string, error) {
	return edited(what, list, edit, func(text string) ([]string, error) { return view.ParseList(what, []byte(text)) })
}

func (d *draft) lists(context.Context) error {
	s := d.settings
	var failures [3]error
	s.Allow, failures[0] = editedRules("the allow list", s.Allow, d.edit.Allow)
	s.Deny, failures[1] = editedRules("the deny list", s.Deny, d.edit.Deny)
	s.Merge, failures[2] = edited("the list of merged names", s.Merge, d.edit.Merge, checked(view.CheckPattern))
	return cmp.Or(failures[:]...)
}

func (d *draft) cooldown(context.Context) (err error) {
	var cooldown index.Cooldown
	set(&cooldown, d.settings.Cooldown)
	set(&cooldown.Age, d.edit.Cooldown)
	cooldown.Except, err = editedRules("the exceptions to the cooldown", cooldown.Except, d.edit.Exempt)
	if err != nil {
		return err
	}
	d.settings.Cooldown = nil
	switch {
	case cooldown.Age < 0 || cooldown.Age > maxCooldown:
		return index.Errorf(index.Invalid, "a cooldown lasts up to ten years")
	case cooldown.Age == 0 && len(d.edit.Exempt.Add) > 0:
		return index.Errorf(index.Invalid, "index %s has no cooldown to make exceptions to; set one, such as --cooldown 3d", d.settings.Name)
	case cooldown.Age > 0 && !d.settings.Partial():
		return index.Errorf(index.Invalid, "a cooldown hides new releases of an upstream, and the index %s has none; set it on the base that has",
			d.settings.Name)
	case cooldown.Age > 0:
		d.settings.Cooldown = &cooldown
	}
	return nil
}

func (d *draft) bases(ctx context.Context) (err error) {
	s := d.settings
	s.Bases, err = edited("the list of bases", s.Bases, d.edit.Bases, checked(index.CheckName))
	if err != nil {
		return err
	}
	if len(s.Bases) > maxBases {
		return index.Errorf(index.TooLarge, "an index may have %d bases; let some inherit from others", maxBases)
	}
	for _, name := range s.Bases {
		if slices.Contains(d.old.Bases, name) {
			continue
		}
		base, err := d.access.Readable(ctx, d.caller, name)
		if index.CodeOf(err) == index.NotFound {
			return index.Errorf(index.Invalid, "there is no index %s that %s may read, to be a base; `granary index list` shows those",
				name, d.caller.User)
		} else if err != nil {
			return err
		}
		family, err := d.access.Family(ctx, base)
		switch {
		case err != nil:
			return err
		case family.Settings[s.Name] != nil:
			return index.Errorf(index.Invalid, "index %s cannot have the base %s, which is or inherits from it: that is a cycle", s.Name, name)
		case base.Settings().Private && !s.Private:
			return index.Errorf(index.Invalid, "the public index %s cannot have the private base %s, which would show its packages to all; "+
				"use a private index", s.Name, name)
		}
	}
	return nil
}

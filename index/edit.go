package index

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"unicode/utf8"
)

const (
	maxReasonBytes = 4096
	maxTags        = 1000
	maxTagLength   = 128
)

var tagPattern = regexp.MustCompile(`^[\pL\pN_@][\pL\pN._@/+~-]*$`)

// edit is one operation at work on a private copy of a record.
type edit struct {
	*Change
	op      Op
	rules   Rules
	record  *Record
	changed bool
}

func (c *Change) applyToPackage(op Op) (bool, error) {
	rules, err := c.formats(op.Format)
	if err != nil {
		return false, err
	}
	if len(op.Reason) > maxReasonBytes || !utf8.ValidString(op.Reason) {
		return false, Errorf(Invalid, "%s: the reason must be UTF-8 text of at most %d bytes", op, maxReasonBytes)
	}
	id := IDOf(rules, op.Name)
	e := &edit{Change: c, op: op, rules: rules}
	if err := e.open(id); err != nil {
		return false, err
	}
	if err := e.run(); err != nil {
		return false, err
	}
	if !e.changed {
		return false, nil
	}
	if err := e.checkApproval(); err != nil {
		return false, err
	}
	c.records[id] = nil
	if len(e.record.Releases) > 0 {
		c.records[id] = e.record.WithReleases(rules, e.record.Releases)
	}
	return true, nil
}

func (e *edit) open(id ID) error {
	old, err := e.Record(id)
	op := e.op
	switch {
	case err != nil:
		return err
	case old == nil && op.Kind != Publish:
		return Errorf(NotFound, "index %s has no %s package %s", e.Settings().Name, op.Format, op.Name)
	case old == nil:
		e.record = &Record{Format: op.Format, Name: op.Name, Owner: op.Owner}
		return e.checkNewPackage()
	case op.Kind == Publish && old.Name != op.Name:
		return Errorf(Conflict, "%s cannot be published: %s treats it as the same name as %s, which exists; use that spelling or another name",
			op.Name, op.Format, old.Name)
	case old.Owner != op.Owner && (op.Kind != Transfer || old.Owner != op.To):
		return Errorf(Forbidden, "%s belongs to the identity %s, not %s", old.Name, old.Owner, op.Owner)
	}
	record := *old
	record.Releases = slices.Clone(old.Releases)
	record.Tags = maps.Clone(old.Tags)
	e.record = &record
	return nil
}

func (e *edit) checkNewPackage() error {
	op := e.op
	if err := e.rules.CheckName(op.Name); err != nil {
		return err
	}
	if e.Settings().Partial() {
		return nil
	}
	// A promoted package keeps the owner that it was transferred to.
	if spelled := e.rules.Identity(op.Name); spelled != "" && spelled != op.Owner {
		if op.From == "" {
			return Errorf(Forbidden, "the name %s is for the identity %s, not %s", op.Name, spelled, op.Owner)
		}
		if err := e.checkNameNotGuarded(spelled); err != nil {
			return err
		}
	}
	return CheckIdentity(op.Owner)
}

func (e *edit) run() error {
	op := e.op
	switch op.Kind {
	case Publish:
		return e.publish()
	case Yank:
		return e.update(func(r *Release) {
			r.State = Yanked
			r.Reason = cmp.Or(op.Reason, r.Reason)
		})
	case Unyank:
		return e.update(func(r *Release) { r.State, r.Reason = Live, "" })
	case Deprecate:
		return e.update(func(r *Release) { r.Deprecated = op.Reason })
	case Revoke:
		return e.revoke()
	case Tag:
		return e.tag()
	case Transfer:
		return e.transfer()
	case Sign:
		return e.sign()
	case Delete:
		return e.delete()
	case Evict:
		return e.evict()
	default:
		return Errorf(Invalid, "unknown operation %q", op.Kind)
	}
}

// position finds the operation's release, in any state.
func (e *edit) position() (int, error) {
	i, found := e.record.search(e.rules, e.op.Version)
	if !found {
		return 0, Errorf(NotFound, "%s has no version %q", e.record.Name, e.op.Version)
	}
	return i, nil
}

// unrevoked finds the operation's release and refuses a tombstone.
func (e *edit) unrevoked() (int, error) {
	i, err := e.position()
	if err == nil && e.record.Releases[i].State == Revoked {
		err = Errorf(Gone, "%s %s was revoked, which is final; publish a new version", e.record.Name, e.op.Version)
	}
	return i, err
}

func (e *edit) update(change func(*Release)) error {
	i, err := e.unrevoked()
	if err != nil {
		return err
	}
	old := e.record.Releases[i]
	next := *old
	change(&next)
	if next.State != old.State || next.Reason != old.Reason || next.Deprecated != old.Deprecated {
		e.record.Releases[i], e.changed = &next, true
	}
	return nil
}

// span is the operation's release, or all releases if it names no version.
func (e *edit) span() (from, to int, err error) {
	if e.op.Version == "" {
		return 0, len(e.record.Releases), nil
	}
	from, err = e.position()
	return from, from + 1, err
}

func (e *edit) revoke() error {
	from, to, err := e.span()
	if err != nil {
		return err
	}
	for i := from; i < to; i++ {
		if tombstone := *e.record.Releases[i]; tombstone.State != Revoked {
			tombstone.State, tombstone.Reason = Revoked, e.op.Reason
			e.record.Releases[i], e.changed = &tombstone, true
		}
	}
	return nil
}

func (e *edit) tag() error {
	if e.op.Version == "" {
		before := len(e.record.Tags)
		for _, tag := range e.op.Tags {
			delete(e.record.Tags, tag)
		}
		e.changed = len(e.record.Tags) != before
		return nil
	}
	i, err := e.unrevoked()
	if err != nil {
		return err
	}
	version := e.record.Releases[i].Version
	for _, tag := range e.op.Tags {
		if utf8.RuneCountInString(tag) > maxTagLength || !tagPattern.MatchString(tag) || e.rules.CheckVersion(tag) == nil {
			return Errorf(Invalid, "tag %q: use up to 128 letters, digits and ._@/+~- that do not form a version", tag)
		}
		if e.record.Tags == nil {
			e.record.Tags = map[string]string{}
		}
		if e.record.Tags[tag] != version {
			e.record.Tags[tag], e.changed = version, true
		}
	}
	if len(e.record.Tags) > maxTags {
		return Errorf(TooLarge, "%s would have more than %d tags; remove some", e.record.Name, maxTags)
	}
	return nil
}

func (e *edit) delete() error {
	if !e.Settings().Volatile {
		return Errorf(Forbidden, "index %s is not volatile, so nothing is deleted from it; yank or revoke instead", e.Settings().Name)
	}
	from, to, err := e.span()
	if err != nil {
		return err
	}
	if e.publishedInThisCommit() {
		return ErrNextCommit
	}
	e.record.Releases = slices.Delete(e.record.Releases, from, to)
	e.changed = true
	if len(e.record.Releases) == 0 {
		return e.checkNameNotFreed()
	}
	return nil
}

func (e *edit) publishedInThisCommit() bool {
	return e.earlier(func(o Op) bool {
		return o.Kind == Publish && o.Format == e.op.Format && o.Name == e.record.Name &&
			(e.op.Version == "" || e.rules.Compare(o.Version, e.op.Version) == 0)
	})
}

func (e *edit) evict() error {
	if !e.Settings().Partial() {
		return Errorf(Forbidden, "index %s is no cache, so its files cannot be pruned", e.Settings().Name)
	}
	i, err := e.unrevoked()
	if err != nil {
		return err
	}
	next := *e.record.Releases[i]
	next.Files = slices.Clone(next.Files)
	for _, name := range e.op.Files {
		if file := next.File(name); file != nil && !file.Evicted {
			file.Evicted, e.changed = true, true
		}
	}
	e.record.Releases[i] = &next
	return nil
}

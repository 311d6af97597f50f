package index

import (
	"fmt"
	"maps"
	"slices"

	"github.com/granary/granary/signer"
)

// Handover is one transfer of a package, kept so that a client can follow its owner.
type Handover struct {
	From       string             `json:"from"`
	To         string             `json:"to"`
	Keys       Digest             `json:"keys,omitempty"` // the key list that From had
	Signatures []signer.Signature `json:"signatures,omitempty"`
}

// NextTransfer returns the handover that would give a package to an identity, and the
// statement to sign for it. keys is the present owner's list.
func (r *Record) NextTransfer(indexName, to string, keys *KeyList) (Handover, Statement) {
	handover := Handover{From: r.Owner, To: to, Keys: keys.Digest()}
	return handover, TransferStatement(indexName, r, len(r.Transfers)+1, handover)
}

func (c *Change) setKeys(op Op) (bool, error) {
	settings := c.Settings()
	if op.Keys == nil || op.Keys.Identity != op.Owner || op.Keys.Index != settings.Name {
		return false, Errorf(Invalid, "%s: the key list is missing, or names another identity or index", op)
	}
	if settings.Partial() {
		return false, Errorf(Invalid, "index %s is a cache of an upstream, whose packages have no owner", settings.Name)
	}
	if err := op.Keys.Check(); err != nil {
		return false, err
	}
	old, err := c.KeyList(op.Owner)
	if err != nil || old.Digest() == op.Keys.Digest() {
		return false, err
	}
	if err := op.Keys.follows(old); err != nil {
		return false, err
	}
	if c.earlier(func(o Op) bool { return o.Kind == SetKeys && o.Owner == op.Owner }) {
		return false, ErrNextCommit
	}
	next := *op.Keys
	next.Earlier = nil
	if old != nil {
		last := *old
		last.Earlier = nil
		next.Earlier = append(slices.Clip(old.Earlier), last)
	}
	c.keyLists[op.Owner] = &next
	return true, nil
}

// keysOf is [Change.KeyList] for an owner, which a cache's packages lack.
func (e *edit) keysOf(identity string) (*KeyList, error) {
	if identity == "" {
		return nil, nil
	}
	return e.KeyList(identity)
}

// needed lowers a number of signatures to one in a rehearsal, since voters add theirs.
func (e *edit) needed(signatures int) int {
	if e.rehearsal {
		return min(signatures, 1)
	}
	return signatures
}

// checkNewFiles holds the files that release has beyond old, which may be nil, to the owner's keys.
func (e *edit) checkNewFiles(old, release *Release) error {
	list, err := e.keysOf(e.record.Owner)
	if err != nil || list.Required() == 0 {
		return err
	}
	for _, file := range release.Files {
		if old != nil {
			if kept := old.File(file.Name); kept != nil && kept.SHA256 == file.SHA256 {
				continue
			}
		}
		if err := list.CheckFile(e.rules, e.record.Name, release, file, e.needed(list.PerFile)); err != nil {
			advice := "publish it with `granary publish --sign`"
			if e.op.From != "" {
				advice = "sign it in the index that it comes from, with `granary key sign`, and promote it again"
			}
			return Errorf(SignatureRequired, "%w; %s", err, advice)
		}
	}
	return nil
}

// sign adds signatures by the owner's keys to files that are there.
func (e *edit) sign() error {
	i, err := e.unrevoked()
	if err != nil {
		return err
	}
	list, err := e.keysOf(e.record.Owner)
	if err != nil {
		return err
	}
	next := *e.record.Releases[i]
	next.Files = slices.Clone(next.Files)
	for _, name := range slices.Sorted(maps.Keys(e.op.Signed)) {
		file := next.File(name)
		if file == nil {
			return Errorf(NotFound, "%s %s has no file %q", e.record.Name, next.Version, name)
		}
		if err := e.addSignatures(list, &next, file); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	if e.changed && e.publishedInThisCommit() {
		return ErrNextCommit
	}
	e.record.Releases[i] = &next
	return nil
}

func (e *edit) addSignatures(list *KeyList, release *Release, file *File) error {
	statement := FileStatement(e.rules, e.record.Name, release, *file)
	sent := e.op.Signed[file.Name]
	if err := checkSignatureForms(sent); err != nil {
		return err
	}
	if len(list.Valid(statement, sent)) != len(sent) {
		return Errorf(SignatureRequired, "a signature is repeated, is over something else, or is not by a key that %s lists in index %s; "+
			"see `granary key show %[1]s`", e.record.Owner, e.Settings().Name)
	}
	held := list.Valid(statement, file.Signatures)
	for _, signature := range sent {
		sameKey := func(s signer.Signature) bool { return s.KeyID == signature.KeyID }
		if !slices.ContainsFunc(held, sameKey) {
			file.Signatures = append(slices.DeleteFunc(slices.Clone(file.Signatures), sameKey), signature)
			e.changed = true
		}
	}
	if excess := len(file.Signatures) - maxSignatures; excess > 0 { // only those of unlisted keys can be too many
		file.Signatures = list.Valid(statement, file.Signatures)
	}
	return nil
}

// transfer needs the threshold of the giver's keys, and from the taker what a file would.
func (e *edit) transfer() error {
	op := e.op
	if err := CheckIdentity(op.To); err != nil || e.record.Owner == op.To {
		return err
	}
	if err := checkSignatureForms(op.Signatures); err != nil {
		return err
	}
	giver, err := e.keysOf(e.record.Owner)
	if err != nil {
		return err
	}
	taker, err := e.keysOf(op.To)
	if err != nil {
		return err
	}
	handover, statement := e.record.NextTransfer(e.Settings().Name, op.To, giver)
	given := giver.Valid(statement, op.Signatures)
	taken := taker.Valid(statement, op.Signatures)
	if giver.HasKeys() && len(given) < e.needed(giver.Threshold) {
		return Errorf(SignatureRequired, "%s: %d of the keys of %s must sign this, and %d did; use `granary transfer --sign`",
			op, giver.Threshold, giver.Identity, len(given))
	}
	if len(taken) < taker.Required() && !e.rehearsal {
		return Errorf(SignatureRequired, "%s: %s requires signatures, so %d of its keys must sign to take a package, and %d did; "+
			"use `granary transfer --sign`", op, op.To, taker.PerFile, len(taken))
	}
	handover.Signatures = given
	e.record.Owner = op.To
	e.record.Transfers = append(slices.Clip(e.record.Transfers), handover)
	e.changed = true
	return nil
}

// checkNameNotGuarded keeps a promotion from doing what only a signed transfer may: putting
// a name that spells an identity with keys under another owner.
func (e *edit) checkNameNotGuarded(spelled string) error {
	list, err := e.keysOf(spelled)
	if err == nil && list.HasKeys() {
		err = Errorf(SignatureRequired, "%s is new in index %s, where %s lists keys; %[3]s must publish it there and sign its transfer to %s",
			e.op.Name, e.Settings().Name, spelled, e.op.Owner)
	}
	return err
}

// checkNameNotFreed does the same for deleting a whole package, whose name anyone could then take.
func (e *edit) checkNameNotFreed() error {
	list, err := e.keysOf(e.record.Owner)
	if err == nil && list.HasKeys() {
		err = Errorf(SignatureRequired, "%s lists keys, so its package %s cannot be deleted whole, which would free the name; "+
			"keep one version, or revoke it", e.record.Owner, e.record.Name)
	}
	return err
}

package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/granary/granary/index"
)

// KeyList returns an identity's key list in the client's own index, with its chain
// checked, or nil with proof that there is none.
func (c *Client) KeyList(ctx context.Context, identity string) (*index.KeyList, error) {
	return c.keyList(ctx, c.options.Index, identity)
}

func (c *Client) keyList(ctx context.Context, indexName, identity string) (*index.KeyList, error) {
	v, err := c.view(ctx, indexName, nil)
	if err != nil || v.head.Partial {
		return nil, err
	}
	type key struct {
		trie            index.Digest
		index, identity string
	}
	id := key{v.head.Trie, indexName, identity}
	read, _ := c.keyLists.LoadOrStore(id, sync.OnceValues(func() (*index.KeyList, error) {
		return c.readKeyList(ctx, v.head, identity)
	}))
	list, err := read.(func() (*index.KeyList, error))()
	if err != nil { // it may pass, as a cancelled context does
		c.keyLists.Delete(id)
	}
	return list, err
}

func (c *Client) readKeyList(ctx context.Context, head *index.Head, identity string) (*index.KeyList, error) {
	data, err := c.provenObject(ctx, head, index.KeyListKey(identity))
	if data == nil {
		return nil, err
	}
	list, err := index.ParseKeyList(data)
	if err == nil && (list.Index != head.Index || list.Identity != identity) {
		err = fmt.Errorf("it is that of %s in %s", list.Identity, list.Index)
	}
	if err == nil {
		err = list.CheckChain()
	}
	if err != nil {
		return nil, index.Errorf(index.Untrusted,
			"the key list of %s in index %s does not hold (%w); the registry may be in other hands, so tell its operator",
			identity, head.Index, err)
	}
	return list, nil
}

// pin is an identity's key list as a project last saw it. It holds for the identity's
// packages in every index, so that another index in front is no way around it.
type pin struct {
	Identity string       `json:"identity"`
	Index    string       `json:"index"`
	Number   int          `json:"number"`
	SHA256   index.Digest `json:"sha256"`
	Keys     []string     `json:"keys"` // their IDs, for whoever reviews a change to the lockfile
}

func pinOf(list *index.KeyList) pin {
	p := pin{Identity: list.Identity, Index: list.Index, Number: list.Number, SHA256: list.Digest()}
	for _, key := range list.Keys {
		p.Keys = append(p.Keys, key.ID())
	}
	return p
}

// maintainers holds releases to their owners' keys, and to those that a lock pins.
type maintainers struct {
	client *Client
	lock   *lock // or nil

	mu   sync.Mutex
	seen map[string]*index.KeyList // the lists to pin next, by identity
}

func (c *Client) maintainers(l *lock) *maintainers {
	return &maintainers{client: c, lock: l, seen: map[string]*index.KeyList{}}
}

// pins returns the lock's pins with what has been seen since. One goes only when its keys sign that.
func (m *maintainers) pins() []pin {
	byIdentity := map[string]pin{}
	if m.lock != nil {
		for _, p := range m.lock.Keys {
			byIdentity[p.Identity] = p
		}
	}
	for identity, list := range m.seen {
		byIdentity[identity] = pinOf(list)
		if !list.HasKeys() {
			delete(byIdentity, identity)
		}
	}
	return slices.SortedFunc(maps.Values(byIdentity), func(a, b pin) int { return cmp.Compare(a.Identity, b.Identity) })
}

func (m *maintainers) remember(list *index.KeyList) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if earlier := m.seen[list.Identity]; earlier == nil || list.Index < earlier.Index {
		m.seen[list.Identity] = list
	}
}

// pinned returns the present list that descends from an identity's pin, or nil if it has none.
func (m *maintainers) pinned(ctx context.Context, identity string) (*index.KeyList, *pin, error) {
	p := m.lock.pin(identity)
	if p == nil {
		return nil, nil, nil
	}
	list, err := m.client.keyList(ctx, p.Index, identity)
	if err != nil {
		return nil, nil, fmt.Errorf("reading the keys of %s, which %s pins: %w", identity, lockFile, err)
	}
	if list.Numbered(p.Number).Digest() != p.SHA256 {
		return nil, nil, index.Errorf(index.Untrusted,
			"index %s has no key list of %s that descends from list %d, which %s pins; the registry may be in other hands. %s",
			p.Index, identity, p.Number, lockFile, unpinAdvice(identity))
	}
	if list.Number != p.Number {
		m.client.warnf("the keys of %s changed from list %d to list %d, as its earlier keys signed", identity, p.Number, list.Number)
	}
	m.remember(list)
	return list, p, nil
}

func unpinAdvice(identity string) string {
	return "Only if the maintainers of " + identity + " confirm the change, remove their entry under \"keys\" in " + lockFile
}

// check refuses a chosen release that its maintainers did not sign, and fills in pkg's owner.
func (m *maintainers) check(ctx context.Context, rules index.Rules, release *index.Release, pkg *Package) error {
	record := m.client.ownRecord(pkg.Index, rules, pkg.Name)
	if record == nil {
		return index.Errorf(index.Untrusted, "index %s lists the file of %s %s under another package; tell the registry's operator",
			pkg.Index, pkg.Name, pkg.Version)
	}
	spelled := rules.Identity(pkg.Name)
	owner := cmp.Or(record.Owner, spelled)
	locked := m.lock.find(rules, pkg.Name)
	pkg.Transfers = len(record.Transfers)
	if owner != spelled {
		pkg.Owner = owner
	}
	if err := m.checkOwner(ctx, record, owner, spelled, locked); err != nil {
		return err
	}
	pinned, _, err := m.pinned(ctx, owner)
	if err != nil {
		return err
	}
	own, err := m.client.keyList(ctx, pkg.Index, owner)
	if err != nil {
		return err
	}
	if pinned == nil && own.HasKeys() {
		m.remember(own)
	}
	if locked != nil && pinned != nil { // a count that went back would let an old transfer be replayed
		pkg.Transfers = max(pkg.Transfers, locked.Transfers)
	}
	if locked != nil && locked.Version == pkg.Version && locked.SHA256 == pkg.SHA256 && maps.Equal(locked.Dependencies, pkg.Dependencies) {
		return nil // the project has it already, perhaps from before the keys
	}
	for _, list := range slices.Compact([]*index.KeyList{pinned, own}) {
		if err := checkSigned(list, rules, pkg.Name, release, *release.FileFor(index.Archive)); err != nil {
			return err
		}
	}
	return nil
}

func checkSigned(list *index.KeyList, rules index.Rules, name string, release *index.Release, file index.File) error {
	if err := list.CheckFile(rules, name, release, file, list.Required()); err != nil {
		return index.Errorf(index.Untrusted, "%w. If it is theirs, from before their present keys, "+
			"they can sign it with `granary key sign`; if not, the registry may be in other hands", err)
	}
	return nil
}

// checkOwner follows a package from the owner that the lock knows, or that its name
// spells, to the one that it has now. Each pinned identity on the way must have signed.
func (m *maintainers) checkOwner(ctx context.Context, record *index.Record, owner, spelled string, locked *Package) error {
	holder, next := spelled, 0
	if locked != nil {
		holder = cmp.Or(locked.Owner, spelled)
		next = locked.Transfers
	}
	for ; holder != owner; next++ {
		list, p, err := m.pinned(ctx, holder)
		if err != nil || !list.HasKeys() {
			return err
		}
		oldest := 1 // a package that is new to the project may have left long ago
		if locked != nil {
			oldest = p.Number
		}
		if next >= len(record.Transfers) || !transferSigned(list, oldest, record, next) {
			return index.Errorf(index.Untrusted,
				"%s now belongs to %s, but the keys of %s that %s pins signed no transfer; the registry may be in other hands. %s",
				record.Name, owner, holder, lockFile, unpinAdvice(holder))
		}
		holder = record.Transfers[next].To
	}
	return nil
}

// transferSigned reports whether a transfer was signed by the threshold of a list in the chain, from oldest on.
func transferSigned(chain *index.KeyList, oldest int, record *index.Record, position int) bool {
	handover := record.Transfers[position]
	for number := oldest; number <= chain.Number; number++ {
		if list := chain.Numbered(number); list.Digest() == handover.Keys {
			statement := index.TransferStatement(list.Index, record, position+1, handover)
			return handover.From == list.Identity && list.HasKeys() && len(list.Valid(statement, handover.Signatures)) >= list.Threshold
		}
	}
	return false
}

// CheckSignatures refuses a file of a release, as this client returned it, that lacks the
// signatures which its owner requires. Resolving and installing do so by themselves.
func (c *Client) CheckSignatures(ctx context.Context, rules index.Rules, name string, release *index.Release, file index.File) error {
	holder := c.indexHolding(file.SHA256)
	record := c.ownRecord(holder, rules, name)
	if record == nil {
		return index.Errorf(index.Untrusted, "index %s does not list %s under %s", holder, file.Name, name)
	}
	list, err := c.keyList(ctx, holder, record.Owner)
	if err != nil {
		return err
	}
	return checkSigned(list, rules, record.Name, release, file)
}

// ownRecord returns a record as one index holds it, less its releases, if it has been looked up.
func (c *Client) ownRecord(indexName string, rules index.Rules, name string) *index.Record {
	stored, _ := c.records.Load(indexName + " " + index.IDOf(rules, name).String())
	record, _ := stored.(*index.Record)
	return record
}

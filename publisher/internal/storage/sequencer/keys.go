package sequencer

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// RenewAhead is how long before its end a trust root is renewed, or warned of.
const RenewAhead = 60 * 24 * time.Hour

func (h *Hub) openKeys(ctx context.Context, fresh bool) error {
	unlock, err := h.catalog.DB.Lock(ctx, db.KeysLock)
	if err != nil {
		return err
	}
	defer unlock()
	if err := h.ReloadKeys(ctx); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !fresh {
		return errors.New("the indexes are here but their keys are not; put keys/ back from where you keep it")
	}
	keys, err := signer.Create(ctx, h.backend.Vault(), h.now())
	h.keys.Store(keys)
	return err
}

// Keys returns the keys that sign the next commit.
func (h *Hub) Keys() *signer.Keyring { return h.keys.Load() }

// ReloadKeys reads the vault again, after a rotation.
func (h *Hub) ReloadKeys(ctx context.Context) error {
	keys, err := signer.Open(ctx, h.backend.Vault())
	if err != nil {
		return err
	}
	for {
		old := h.Keys()
		if old != nil && len(old.Chain()) >= len(keys.Chain()) {
			return nil
		}
		if swapped := h.keys.CompareAndSwap(old, keys); swapped {
			return nil
		}
	}
}

// AdoptKeys takes up a trust root that was added to the vault: it writes its audit row,
// and signs every head under it.
func (h *Hub) AdoptKeys(ctx context.Context) error {
	_, err := h.backend.Vault().Read(signer.RootFile(len(h.Keys().Chain()) + 1))
	if err == nil {
		err = h.ReloadKeys(ctx)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	// Heads must not expire because of an error above, so every step is tried.
	errAudit := h.auditRoots(ctx)
	errSync := h.Sync(ctx)
	errRefresh := h.RefreshHeads(ctx)
	return errors.Join(err, errAudit, errSync, errRefresh)
}

// auditRoots derives the rows from the chain, so that a crash loses and doubles none.
func (h *Hub) auditRoots(ctx context.Context) error {
	chain := h.Keys().Chain()
	audited, err := db.One(ctx, h.catalog.DB, `SELECT number FROM audited_roots WHERE number = ?`, len(chain)).Scan(new(int))
	if audited || err != nil || len(chain) == 1 {
		return err
	}
	return h.catalog.DB.Write(ctx, func(tx db.Querier) error {
		for i, root := range chain[1:] {
			if err := auditRoot(ctx, tx, chain[i], root); err != nil {
				return err
			}
		}
		return nil
	})
}

// auditRoot appends the row of a trust root, unless it has one.
func auditRoot(ctx context.Context, tx db.Querier, previous, root *signer.Root) error {
	added, err := tx.Exec(ctx, `INSERT INTO audited_roots (number) VALUES (?) ON CONFLICT DO NOTHING`, root.Number)
	if err != nil || added == 0 {
		return err
	}
	state := struct {
		Number   int       `json:"number"`
		Expires  time.Time `json:"expires"`
		Replaced []string  `json:"replaced,omitempty"`
	}{root.Number, root.Expires, Replaced(previous, root)}
	row := audit.Row{Time: root.Time, Actor: index.System, Type: "trust.rotate", Target: root.Fingerprint(), After: audit.JSON(state)}
	if len(state.Replaced) == 0 {
		row.Type = "trust.renew"
	}
	return audit.Append(ctx, tx, row)
}

// Replaced names the kinds of key that differ between two trust roots: head, commit or root.
func Replaced(old, next *signer.Root) (kinds []string) {
	if old.HeadKey.ID() != next.HeadKey.ID() {
		kinds = append(kinds, "head")
	}
	if old.CommitKey != next.CommitKey {
		kinds = append(kinds, "commit")
	}
	sameKey := func(a, b signer.PublicKey) bool { return a.ID() == b.ID() }
	if old.Threshold != next.Threshold || !slices.EqualFunc(old.RootKeys, next.RootKeys, sameKey) {
		kinds = append(kinds, "root")
	}
	return kinds
}

// renewRoot adds a trust root with the same keys when the last one nears its end.
func (h *Hub) renewRoot(ctx context.Context) error {
	due := func() bool { return h.Keys().Chain().Last().Expires.Sub(h.now()) <= RenewAhead }
	if !due() {
		return nil
	}
	if err := h.MaySign(ctx); err != nil {
		return err
	}
	unlock, err := h.backend.LockKeys(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := h.ReloadKeys(ctx); err != nil || !due() { // another process may have come first
		return err
	}
	if _, err := h.Keys().Rotate(ctx, signer.Rotation{}, h.now()); err != nil {
		return err
	}
	return h.ReloadKeys(ctx)
}

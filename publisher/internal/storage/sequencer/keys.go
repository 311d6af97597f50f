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
	unlock, err := h.Catalog.DB.Lock(ctx, keysLock)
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
	keys, err := signer.Create(ctx, h.Backend.Vault(), h.Now())
	h.keys.Store(keys)
	return err
}

// Keys returns the keys that sign the next commit.
func (h *Hub) Keys() *signer.Keyring { return h.keys.Load() }

// ReloadKeys reads the vault again, after a rotation.
func (h *Hub) ReloadKeys(ctx context.Context) error {
	keys, err := signer.Open(ctx, h.Backend.Vault())
	for err == nil {
		if old := h.Keys(); old != nil && len(old.Chain()) >= len(keys.Chain()) || h.keys.CompareAndSwap(old, keys) {
			break
		}
	}
	return err
}

// AdoptKeys takes up a trust root that was added to the vault: it writes its audit row,
// and signs every head under it.
func (h *Hub) AdoptKeys(ctx context.Context) error {
	_, err := h.Backend.Vault().Read(signer.RootFile(len(h.Keys().Chain()) + 1))
	if err == nil {
		err = h.ReloadKeys(ctx)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, h.auditRoots(ctx), h.Sync(ctx), h.RefreshHeads(ctx))
}

// auditRoots derives the rows from the chain, so that a crash loses and doubles none.
func (h *Hub) auditRoots(ctx context.Context) error {
	chain := h.Keys().Chain()
	if audited, err := db.One(ctx, h.Catalog.DB, `SELECT number FROM audited_roots WHERE number = ?`, len(chain)).Scan(new(int)); audited || err != nil || len(chain) == 1 {
		return err
	}
	type rootState struct {
		Number   int       `json:"number"`
		Expires  time.Time `json:"expires"`
		Replaced []string  `json:"replaced,omitempty"`
	}
	return h.Catalog.DB.Write(ctx, func(tx db.Querier) error {
		for i, root := range chain[1:] {
			added, err := tx.Exec(ctx, `INSERT INTO audited_roots (number) VALUES (?) ON CONFLICT DO NOTHING`, root.Number)
			if err == nil && added > 0 {
				state := rootState{root.Number, root.Expires, Replaced(chain[i], root)}
				row := audit.Row{Time: root.Time, Actor: index.System, Type: "trust.rotate", Target: root.Fingerprint(), After: audit.JSON(state)}
				if len(state.Replaced) == 0 {
					row.Type = "trust.renew"
				}
				err = audit.Append(ctx, tx, row)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Replaced names the kinds of key that differ between two trust roots: head, commit or root.
func Replaced(old, next *signer.Root) (kinds []string) {
	if old.HeadKey.ID() != next.HeadKey.ID() {
		kinds = append(kinds, "head")
	}
	if old.CommitKey != next.CommitKey {
		kinds = append(kinds, "commit")
	}
	if old.Threshold != next.Threshold || !slices.EqualFunc(old.RootKeys, next.RootKeys, func(a, b signer.PublicKey) bool { return a.ID() == b.ID() }) {
		kinds = append(kinds, "root")
	}
	return kinds
}

// renewRoot adds a trust root with the same keys when the last one nears its end.
func (h *Hub) renewRoot(ctx context.Context) error {
	due := func() bool { return h.Keys().Chain().Last().Expires.Sub(h.Now()) <= RenewAhead }
	if !due() {
		return nil
	}
	if h.MaySign != nil {
		if err := h.MaySign(ctx); err != nil {
			return err
		}
	}
	unlock, err := h.Backend.LockKeys(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if err := h.ReloadKeys(ctx); err != nil || !due() { // another process may have come first
		return err
	}
	if _, err := h.Keys().Rotate(ctx, signer.Rotation{}, h.Now()); err != nil {
		return err
	}
	return h.ReloadKeys(ctx)
}

package registry

import (
	"context"
	"slices"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// Edit makes changes to packages that exist, in one commit. It reports the first.
func (r *Registry) Edit(ctx context.Context, caller *account.Caller, indexName string, write Write) (client.Receipt, error) {
	if err := r.access.Admit(ctx, caller, indexName); err != nil {
		return client.Receipt{}, err
	}
	result, err := r.Submit(ctx, caller, indexName, write)
	if err != nil {
		return client.Receipt{}, err
	}
	receipt := result.Receipt(0)
	receipt.Changed = slices.Contains(result.Changed, true)
	receipt.Question = result.Question
	return receipt, nil
}

// Refresh signs an index's head again. Whoever may publish to it may.
func (r *Registry) Refresh(ctx context.Context, caller *account.Caller, indexName string) (client.Receipt, error) {
	x, err := r.access.Readable(ctx, caller, indexName)
	if !caller.InstanceAdmin {
		err = r.access.Admit(ctx, caller, indexName)
		if err == nil && len(caller.Identities(account.Publisher))+len(caller.Invited) == 0 {
			err = index.Errorf(index.Forbidden, "only a publisher or an instance admin refreshes a head")
		}
	}
	if err != nil {
		return client.Receipt{}, err
	}
	if err := r.access.Writable(ctx); err != nil {
		return client.Receipt{}, err
	}
	outcome, err := x.Submit(ctx, sequencer.Write{Ops: []index.Op{{Kind: index.Refresh, By: caller.User}}})
	if err != nil {
		return client.Receipt{}, err
	}
	return client.Receipt{Index: x.Name, Changed: true, Serial: outcome.Snapshot.Head.Serial, Commit: outcome.Snapshot.Commit}, nil
}

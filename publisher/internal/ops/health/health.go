// Package health says whether a registry is well, and if not, why.
package health

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/site"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/auth/account"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
	"github.com/granary/granary/signer"
)

// Indexes is what a [Checker] needs of a [sequencer.Hub].
type Indexes interface {
	All() []*sequencer.Index
	Keys() *signer.Keyring
	MaySign(ctx context.Context) error
	LastFailure() sequencer.Failure
}

// Database is probed to see that it answers.
type Database interface {
	Ping(ctx context.Context) error
}

// Policy says whether an index must move to newer rules for what is asked of it.
type Policy interface {
	UpgradeNeeded(settings *index.Settings, version int) error
}

// Checker is safe for concurrent use.
type Checker struct {
	hub      Indexes
	database Database
	top      site.Tree
	policy   Policy
	writable func(ctx context.Context) error

	mu      sync.Mutex
	probed  time.Time
	outages []finding
}

// New returns a checker. top is the tree that holds indexes.json, and writable fails with
// the code index.ReadOnly while the registry is read-only.
func New(hub Indexes, database Database, top site.Tree, policy Policy, writable func(ctx context.Context) error) *Checker {
	return &Checker{hub: hub, database: database, top: top, policy: policy, writable: writable}
}

// finding is a reason with what only an instance admin may read.
type finding struct {
	status api.Colour
	public string
	cause  error
}

// Health never fails: what cannot be asked is a reason. Only an instance admin is told
// causes and the names of private indexes.
func (c *Checker) Health(ctx context.Context, caller *account.Caller) api.Health {
	admin := caller != nil && caller.InstanceAdmin
	found := c.probe(ctx)
	if len(found) == 0 {
		found = c.writes(ctx)
	}
	health := api.Health{Status: api.Green, Reasons: []api.Reason{}}
	for _, f := range slices.Concat(found, c.trust(), c.indexes(admin)) {
		if admin && f.cause != nil {
			f.public += ": " + f.cause.Error()
		}
		if reason := (api.Reason{Status: f.status, Message: f.public}); !slices.Contains(health.Reasons, reason) {
			health.Reasons = append(health.Reasons, reason)
		}
	}
	for _, reason := range health.Reasons {
		if health.Status != api.Red {
			health.Status = reason.Status
		}
	}
	return health
}

// probe asks the stores, at most once a second however many ask it.
func (c *Checker) probe(ctx context.Context) []finding {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.probed) < time.Second {
		return c.outages
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	c.outages = nil
	if err := c.database.Ping(ctx); err != nil {
		c.outages = append(c.outages, finding{api.Red, "the database does not answer", err})
	}
	if listing, err := c.top.Open(ctx, index.ListingPath); err == nil {
		listing.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		c.outages = append(c.outages, finding{api.Red, "the static files cannot be read", err})
	}
	c.probed = time.Now()
	return c.outages
}

func (c *Checker) writes(ctx context.Context) (found []finding) {
	if c.hub.MaySign(ctx) != nil {
		found = append(found, finding{api.Orange, "the registry was restored from a backup, and signs nothing until it has caught up", nil})
	} else if err := c.writable(ctx); index.CodeOf(err) == index.ReadOnly {
		found = append(found, finding{api.Orange, "the registry is read-only", nil})
	}
	if last := c.hub.LastFailure(); last.Err != nil && time.Since(last.Time) < 5*time.Minute {
		found = append(found, finding{api.Orange, "a write could not be stored in the last five minutes", last.Err})
	}
	return found
}

func (c *Checker) trust() []finding {
	root := c.hub.Keys().Chain().Last()
	switch left := time.Until(root.Expires); {
	case left <= 0:
		return []finding{{api.Red, fmt.Sprintf("trust root %d has expired; run `granary trust rotate`", root.Number), nil}}
	case left < sequencer.RenewAhead-time.Hour: // it would have been renewed by now
		day := root.Expires.Format(time.DateOnly)
		return []finding{{api.Orange, fmt.Sprintf("trust root %d expires on %s; run `granary trust rotate`", root.Number, day), nil}}
	}
	return nil
}

// indexes is red only for main, so that one bad index does not take every instance off a load balancer.
func (c *Checker) indexes(admin bool) (found []finding) {
	for _, x := range c.hub.All() {
		name := "index " + x.Name
		severity := api.Orange
		if x.Settings().Private && !admin {
			name = "an index"
		} else if x.Name == index.Main {
			severity = api.Red
		}
		if err := x.Fault(); err != nil {
			found = append(found, finding{severity, name + " takes no writes", err})
		}
		if err := c.policy.UpgradeNeeded(x.Settings(), x.Tip().RulesVersion()); err != nil {
			found = append(found, finding{api.Orange, name + " needs an upgrade", err})
		}
		if left := time.Until(x.Tip().Head.Expires); left <= 0 {
			found = append(found, finding{severity, "the head of " + name + " has expired", nil})
		} else if left < x.Settings().Lifetime()/3 {
			found = append(found, finding{api.Orange, "the head of " + name + " has not been signed again, and expires soon", nil})
		}
	}
	return found
}

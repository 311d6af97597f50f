package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

const (
	maxHeadBytes = 64 << 10
	maxRootBytes = 1 << 20
	maxRoots     = 10_000
)

// view is one index at one verified head.
type view struct {
	head     *index.Head
	settings *index.Settings
}

// view returns an index as first read, or reads it anew if that is still stale.
func (c *Client) view(ctx context.Context, indexName string, stale *view) (*view, error) {
	c.trustMu.Lock()
	defer c.trustMu.Unlock()
	if v := c.views[indexName]; v != stale {
		return v, nil
	}
	head, err := c.trustedHead(ctx, indexName)
	if err != nil {
		return nil, err
	}
	data, err := c.object(ctx, indexName, head.Settings, maxSettingsBytes)
	if err != nil {
		return nil, fmt.Errorf("the settings of index %s: %w", indexName, err)
	}
	v := &view{head: head}
	v.settings, err = index.ParseSettings(data)
	if err != nil {
		return nil, err
	}
	c.views[indexName] = v
	return v, nil
}

// judgement is the deciding of one index's head.
type judgement struct {
	*Client
	index  string
	pin    *signer.Root   // nil at a registry not met before
	roots  []*signer.Root // from the trusted one on, without gaps
	stored *index.Head    // the newest seen so far, or nil
}

func (c *Client) trustedHead(ctx context.Context, indexName string) (*index.Head, error) {
	j := &judgement{Client: c, index: indexName}
	if err := j.recall(); err != nil {
		return nil, err
	}
	if c.host.offline {
		if j.stored == nil {
			return nil, index.Errorf(index.Unavailable, "index %s of %s is not in the cache; run once without --offline", indexName, c.host.location)
		}
		return j.stored, j.checkExpiry(j.stored)
	}
	served, err := j.fetchHead(ctx)
	if err != nil {
		return nil, err
	}
	if err := j.followRoots(ctx, served.Root); err != nil {
		return nil, err
	}
	head, err := j.choose(served)
	if err != nil {
		return nil, err
	}
	if err := j.remember(head); err != nil {
		return nil, err
	}
	return head, j.checkExpiry(head)
}

// recall loads what earlier runs verified. The trust file outranks a pin.
func (j *judgement) recall() (err error) {
	j.pin, err = readRoot(j.memory.pinPath(j.host.location), signer.ParseRoot)
	switch {
	case j.anchor != nil:
		return j.startFrom(j.anchor)
	case j.pin != nil:
		return j.startFrom(j.pin)
	}
	return err
}

func (j *judgement) startFrom(anchor *signer.Root) (err error) {
	j.roots, err = j.memory.roots(anchor)
	if err == nil {
		j.stored, err = j.memory.head(j.roots, j.index)
	}
	return err
}

func (j *judgement) newestRoot() *signer.Root { return j.roots[len(j.roots)-1] }

// root returns nil for a number outside the roots that are trusted.
func (j *judgement) root(number int) *signer.Root {
	if i := number - j.roots[0].Number; i >= 0 && i < len(j.roots) {
		return j.roots[i]
	}
	return nil
}

func (j *judgement) fetchHead(ctx context.Context) (*index.Head, error) {
	if j.stored != nil && j.cache.private(j.stored) {
		j.host.needsToken.Store(j.index, true) // saves asking without it first
	}
	data, err := j.host.read(ctx, j.index, index.HeadPath, maxHeadBytes)
	if code := index.CodeOf(err); code == index.NotFound || code == index.Unauthenticated {
		// Not NotFound, which would read as proof that a package is absent.
		if code == index.NotFound {
			code = index.Unavailable
		}
		return nil, index.Errorf(code, "%s shows no index %s; check --registry and --index, and for a private index log in or set GRANARY_TOKEN",
			j.host.location, j.index)
	}
	if err != nil {
		return nil, err
	}
	head, err := index.ParseHead(data)
	if err != nil {
		return nil, fmt.Errorf("index %s of %s: %w", j.index, j.host.location, err)
	}
	if head.Index != j.index {
		return nil, index.Errorf(index.Untrusted, "%s serves the head of index %q as that of %s; use another host",
			j.host.location, head.Index, j.index)
	}
	return head, nil
}

// followRoots extends the trusted roots up to a number. Each is remembered at once,
// so that the keys it retires stay retired even if the head is then refused.
func (j *judgement) followRoots(ctx context.Context, number int) error {
	if number > maxRoots {
		return index.Errorf(index.Untrusted, "the head of %s names trust root %d, past the limit of %d", j.index, number, maxRoots)
	}
	if j.roots == nil {
		first, err := j.fetchRoot(ctx, 1, signer.ParseRoot)
		if err != nil {
			return err
		}
		if err := j.startFrom(first); err != nil {
			return err
		}
	}
	if j.newestRoot().Number >= number {
		return nil
	}
	for last := j.newestRoot(); last.Number < number; last = j.newestRoot() {
		next, err := j.fetchRoot(ctx, last.Number+1, last.Next)
		if err != nil {
			return err
		}
		if err := keep(j.memory.nextPath(last), next.Bytes()); err != nil {
			return err
		}
		j.roots = append(j.roots, next)
	}
	return j.startFrom(j.roots[0]) // a later trust file may have led here before
}

func (j *judgement) fetchRoot(ctx context.Context, number int, parse func([]byte) (*signer.Root, error)) (*signer.Root, error) {
	data, err := j.host.read(ctx, j.index, index.RootPath(number), maxRootBytes)
	if index.CodeOf(err) == index.NotFound {
		return nil, index.Errorf(index.Untrusted, "%s lacks trust root %d, which the head of %s needs; try later or use another host",
			j.host.location, number, j.index)
	}
	if err != nil {
		return nil, err
	}
	root, err := parse(data)
	if err != nil && !errors.Is(err, signer.ErrNewerFormat) {
		return nil, j.notSigned(err)
	}
	return root, err
}

func (j *judgement) notSigned(cause error) error {
	advice := "use another host"
	if j.anchor != nil {
		advice = "check that the trust file is this registry's"
	} else if j.pin != nil {
		advice = "if the registry was really set up anew, pass its new root with --trust, or delete " + j.memory.pinPath(j.host.location)
	}
	return index.Errorf(index.Untrusted, "%s is not signed by the trusted keys: %w; %s", j.host.location, cause, advice)
}

// choose returns the served head, or the stored one where that is to be preferred.
func (j *judgement) choose(served *index.Head) (*index.Head, error) {
	root := j.root(served.Root)
	stored := j.stored
	if root != nil {
		if err := served.Verify(root); err != nil {
			return nil, j.notSigned(err)
		}
	}
	retired := root == nil || root.HeadKey.ID() != j.newestRoot().HeadKey.ID()
	switch {
	case stored != nil && stored.Digest() == served.Digest():
		return stored, nil
	case retired && stored == nil:
		return nil, index.Errorf(index.Untrusted, "%s serves a head of %s under trust root %d, which root %d has replaced; "+
			"try later or use another host", j.host.location, j.index, served.Root, j.newestRoot().Number)
	case retired:
		j.warnf("%s serves a head of %s under trust root %d, which root %d has replaced; going on with head %d, seen before",
			j.host.location, j.index, served.Root, j.newestRoot().Number, stored.Serial)
		return stored, nil
	case stored == nil || served.Root > stored.Root: // a new root resets the serial
		return served, nil
	case served.Root < stored.Root || served.Serial < stored.Serial:
		j.warnf("%s serves head %d of %s, older than head %d, seen before; going on with the newer one",
			j.host.location, served.Serial, j.index, stored.Serial)
		return stored, nil
	case contradicts(served, stored):
		return nil, index.Errorf(index.Untrusted, "the history of %s has forked: %s serves a signed head %d that contradicts the one in %s; "+
			"tell the registry's operator, and keep that file as evidence",
			j.index, j.host.location, served.Serial, headFile(j.memory.headsPath(root, j.index), stored.Serial))
	}
	return served, nil
}

// contradicts reports whether a head that differs from the stored one cannot follow it.
func contradicts(served, stored *index.Head) bool {
	isNext := served.Serial == stored.Serial+1 && served.Since != served.Serial
	return served.Serial == stored.Serial || isNext && served.Previous != stored.Digest()
}

func (j *judgement) remember(head *index.Head) error {
	if anchor := j.roots[0]; j.pin == nil || j.pin.Fingerprint() != anchor.Fingerprint() {
		if err := keep(j.memory.pinPath(j.host.location), anchor.Bytes()); err != nil {
			return err
		}
		if j.anchor == nil {
			j.warnf("first use of %s: pinned its trust root, fingerprint %s; compare that with the operator's, or pass --trust",
				j.host.location, anchor.Fingerprint())
		}
	}
	if head == j.stored {
		return nil
	}
	return j.memory.keepHead(j.root(head.Root), head)
}

func (j *judgement) checkExpiry(head *index.Head) error {
	root := j.newestRoot()
	for _, signed := range []struct {
		what    string
		expires time.Time
	}{{fmt.Sprintf("trust root %d", root.Number), root.Expires}, {"the head of " + j.index, head.Expires}} {
		if time.Now().Before(signed.expires) {
			continue
		}
		problem := signed.what + " expired at " + signed.expires.UTC().Format(time.RFC3339)
		if !j.options.AllowExpired {
			return index.Errorf(index.Untrusted, "%s, so %s may be hiding newer releases; "+
				"check this machine's clock, ask the operator to renew it, or pass --allow-expired for an offline copy", problem, j.host.location)
		}
		j.warnf("%s; later releases and revocations may be missing", problem)
	}
	return nil
}

package upstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

const (
	// staleAfter is how long a request waits for a slow upstream, when an older answer is at hand.
	staleAfter = 5 * time.Second
	// retryEvery spares a failing upstream, and bounds how long one instance of a cluster
	// misses another's `index refresh`.
	retryEvery = 10 * time.Second
	forEver    = 100 * 365 * 24 * time.Hour
)

// Document is what an upstream said of one thing. Once made, it never changes.
type Document struct {
	Source   string            `json:"source"` // the settings that it was fetched under
	ETag     string            `json:"etag,omitempty"`
	Modified string            `json:"modified,omitempty"`
	Record   *index.Record     `json:"record,omitempty"` // its files may lack a size and a SHA-256
	Links    map[string]string `json:"links,omitempty"`  // by file name
	Body     []byte            `json:"body,omitempty"`

	missing bool
	weight  int
}

// documentKey has the index and not its name, which a later one may take.
type documentKey struct {
	index *sequencer.Index
	key   string
}

// held is a document and how far it can be believed.
type held struct {
	*Document
	fetched time.Time
	checked time.Time // when SQL or the upstream was last asked
	epoch   uint64
	failure error // why it is served past its time
}

// question is a [Question], with what only the cache decides.
type question struct {
	key     string
	maxAge  time.Duration
	variant string // what besides the upstream's URL shapes the answer
	// ask returns old if that still holds, and ErrAbsent if the upstream lacks the thing.
	ask func(ctx context.Context, old *Document) (*Document, error)
	// changed, if set, is told of a new answer before anyone gets it.
	changed func(ctx context.Context, doc *Document)
}

// until is when a held document must be asked for again.
func (o *origin) until(h *held, q question) time.Time {
	switch {
	case h.failure != nil:
		return h.checked.Add(min(retryEvery, time.Duration(o.policy.MetadataTTL)))
	case h.Source != o.URL+q.variant:
		return time.Time{}
	case h.missing:
		return h.fetched.Add(min(q.maxAge, time.Duration(o.policy.MissingTTL)))
	default:
		return h.fetched.Add(q.maxAge)
	}
}

// trustedUntil is [origin.until] for the copy in memory.
func (o *origin) trustedUntil(h *held, q question) time.Time {
	until := o.until(h, q)
	if recheck := h.checked.Add(retryEvery); o.shared && recheck.Before(until) {
		return recheck
	}
	return until
}

// Answer implements [Origin].
func (o *origin) Answer(ctx context.Context, q Question) (*Document, error) {
	h, err := o.document(ctx, o.adopt(q))
	if err != nil {
		return nil, err
	}
	if h.missing {
		return nil, ErrAbsent
	}
	return h.Document, nil
}

func (o *origin) adopt(q Question) question {
	maxAge := time.Duration(o.policy.MetadataTTL)
	switch q.Lifetime {
	case Brief:
		maxAge = time.Duration(o.policy.MissingTTL)
	case Forever:
		maxAge = forEver
	}
	return question{key: q.Key, maxAge: maxAge, ask: q.Ask}
}

// document answers a question from memory, from SQL or from the upstream. If the upstream
// fails, any older answer serves.
func (o *origin) document(ctx context.Context, q question) (*held, error) {
	key, epoch := documentKey{o.x, q.key}, o.epoch.Load()
	h := o.memory.Get(key)
	if h != nil && h.epoch == epoch && time.Now().Before(o.trustedUntil(h, q)) {
		o.count(metadataKind, hit)
		return h, nil
	}
	h, err := o.load(ctx, q.key, h, epoch)
	if err != nil {
		return nil, err
	}
	var impatient <-chan time.Time
	if h != nil {
		if time.Now().Before(o.until(h, q)) {
			o.memory.Put(key, h, h.weight)
			o.count(metadataKind, hit)
			return h, nil
		}
		impatient = time.After(staleAfter)
	}
	select {
	case answer := <-o.once(ctx, o.x.Name+" document "+key.key, func(ctx context.Context) (any, error) { return o.renew(ctx, q, h, epoch) }):
		err = answer.Err
		if err == nil {
			o.count(metadataKind, miss)
			return answer.Val.(*held), nil
		}
	case <-impatient:
		err = o.Down("is slow to answer, and this is not in the cache")
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if h == nil {
		o.count(metadataKind, failed)
		return nil, err
	}
	o.count(metadataKind, stale)
	h.failure = err
	h.checked = time.Now()
	if newer := o.memory.Get(key); newer == nil || newer.epoch != epoch || !newer.fetched.After(h.fetched) {
		o.memory.Put(key, h, h.weight)
	}
	return h, nil
}

// load returns what SQL holds, or nil. It decodes nothing if known is the same.
func (o *origin) load(ctx context.Context, key string, known *held, epoch uint64) (*held, error) {
	same := int64(-1)
	if known != nil && known.fetched.UnixMilli() > 0 {
		same = known.fetched.UnixMilli()
	}
	var fetched int64
	var missing bool
	var packed []byte
	found, err := db.One(ctx, o.db, `SELECT fetched, missing, CASE WHEN fetched = ? THEN NULL ELSE body END FROM upstream_documents
		WHERE index_name = ? AND key = ?`,
		same, o.x.Name, key).Scan(&fetched, &missing, &packed)
	if !found || err != nil {
		return nil, err
	}
	h := &held{Document: &Document{missing: missing}, fetched: time.UnixMilli(fetched), checked: time.Now(), epoch: epoch}
	if fetched == same {
		h.Document = known.Document
		return h, nil
	}
	data, err := s2.Decode(nil, packed)
	if err != nil || json.Unmarshal(data, h.Document) != nil {
		return nil, nil //nolint:nilerr // a damaged copy is fetched again
	}
	h.weight = 2 * len(data)
	return h, nil
}

func (o *origin) renew(ctx context.Context, q question, h *held, epoch uint64) (*held, error) {
	key := documentKey{o.x, q.key}
	if newer := o.memory.Get(key); newer != nil && newer.epoch == epoch && newer.failure == nil &&
		time.Now().Before(o.trustedUntil(newer, q)) {
		return newer, nil // a flight ended while this caller read SQL
	}
	var old *Document
	if h != nil && !h.missing && h.Source == o.URL+q.variant {
		old = h.Document
	}
	doc, err := q.ask(ctx, old)
	if errors.Is(err, ErrAbsent) {
		doc = &Document{missing: true}
	} else if err != nil {
		o.log.Warn("asking an upstream failed", "index", o.x.Name, "for", q.key, "error", err)
		return nil, err
	}
	now := time.Now()
	if doc == old {
		err = o.write(ctx, `UPDATE upstream_documents SET fetched = ? WHERE index_name = ? AND key = ?`, now.UnixMilli(), o.x.Name, q.key)
	} else {
		doc.Source = o.URL + q.variant
		err = o.store(ctx, q.key, doc, now)
		if q.changed != nil {
			q.changed(ctx, doc)
		}
	}
	if err != nil { // the answer is still good
		o.log.Warn("storing an upstream's answer failed", "index", o.x.Name, "error", err)
	}
	h = &held{Document: doc, fetched: now, checked: now, epoch: epoch}
	o.memory.Put(key, h, h.weight)
	return h, nil
}

func (o *origin) store(ctx context.Context, key string, doc *Document, now time.Time) error {
	var data bytes.Buffer
	if err := encode(&data, doc); err != nil {
		return err
	}
	doc.weight = 2 * data.Len()
	return o.write(ctx, `INSERT INTO upstream_documents (index_name, key, fetched, missing, body) VALUES (?, ?, ?, ?, ?)
		ON CONFLICT (index_name, key) DO UPDATE SET fetched = excluded.fetched, missing = excluded.missing, body = excluded.body`,
		o.x.Name, key, now.UnixMilli(), doc.missing, s2.EncodeBetter(nil, data.Bytes()))
}

func encode(out io.Writer, doc *Document) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false) // manifests come back as they went in
	return encoder.Encode(doc)
}

// write runs a statement on what can be fetched or worked out again.
func (c *Cache) write(ctx context.Context, statement string, args ...any) error {
	return c.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, statement, args...)
		return err
	})
}

// Package client reads a granary registry without trusting its host, resolves and
// installs a project's dependencies, and writes through the service. It is what a
// compiler imports.
//
// A [Client] checks every answer against a signed head, and the head against the
// registry's trust roots. It works alike with the service, a static host and a
// folder. A [Service] publishes and edits. Refusals are [index.Error] values, whose
// code is [index.Untrusted] where a signature, digest or expiry does not hold.
//
// What was fetched is kept by digest in a cache that processes may share, and is
// checked again at each use. So resolving again costs one request, for the head.
package client

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

// Options says which index to read and how. Only Registry is required.
type Options struct {
	// Registry is the URL of the service or of a static host, or a folder: the
	// place that holds INDEX/v1/head.json.
	Registry string
	Index    string // "main" if empty
	// Trust is the content of a trust root, v1/keys/N.json. Without it, the first
	// root seen at Registry is pinned, and its fingerprint goes to Warn.
	Trust []byte
	// Token reads private indexes. It is sent only to Registry, and only for an
	// index that cannot be read without it.
	Token string
	// Home holds pins, the newest heads seen and the cache. If empty, they go to
	// the user's configuration and cache folders.
	Home         string
	Offline      bool          // use only what Home holds
	AllowExpired bool          // warn of an expired head or trust root, and go on
	MinAge       time.Duration // pass over younger releases when choosing a version
	// Warn is told, once each, of what the user should know. Calls never overlap.
	Warn      func(message string)
	Transport http.RoundTripper // nil for a default that honours proxy settings
}

// Client is a verified view of one index and its bases. It reads each head once, so
// open another to see later writes. It is safe for concurrent use.
type Client struct {
	options Options
	anchor  *signer.Root // from Options.Trust
	host    *host
	cache   cache
	memory  memory

	trustMu sync.Mutex       // held while a head is fetched and judged
	views   map[string]*view // by index; guarded by trustMu

	downloads singleflight.Group // of objects, by index and digest
	nodes     sync.Map           // index.Digest → []byte
	holders   sync.Map           // index.Digest of a file → the index whose record named it
	records   sync.Map           // "INDEX FORMAT:KEY" → *index.Record, as that index holds it
	keyLists  sync.Map           // of key lists being read, or read

	warnMu sync.Mutex
	warned map[string]bool
}

// Open checks the options. It makes no request.
func Open(options Options) (*Client, error) {
	options.Index = cmp.Or(options.Index, index.Main)
	if err := index.CheckName(options.Index); err != nil {
		return nil, err
	}
	c := &Client{options: options, views: map[string]*view{}, warned: map[string]bool{}}
	var err error
	c.host, err = newHost(options)
	if err != nil {
		return nil, err
	}
	if options.Trust != nil {
		c.anchor, err = signer.ParseRoot(options.Trust)
		if err != nil {
			return nil, index.Errorf(index.Invalid, "the trust file: %w", err)
		}
	}
	state, cached, err := folders(options.Home)
	if err != nil {
		return nil, fmt.Errorf("no folder for pins and the cache (%w); set GRANARY_HOME", err)
	}
	c.memory = memory(state)
	c.cache = cache(cached)
	return c, nil
}

func folders(home string) (state, cached string, err error) {
	if home != "" {
		return home, filepath.Join(home, "cache"), nil
	}
	state, err = os.UserConfigDir()
	if err == nil {
		cached, err = os.UserCacheDir()
	}
	return filepath.Join(state, "granary"), filepath.Join(cached, "granary"), err
}

// Head returns the index's head, verified.
func (c *Client) Head(ctx context.Context) (*index.Head, error) {
	v, err := c.view(ctx, c.options.Index, nil)
	if err != nil {
		return nil, err
	}
	return v.head, nil
}

// Settings returns the index's settings, verified.
func (c *Client) Settings(ctx context.Context) (*index.Settings, error) {
	v, err := c.view(ctx, c.options.Index, nil)
	if err != nil {
		return nil, err
	}
	return v.settings, nil
}

func (c *Client) warnf(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	c.warnMu.Lock()
	defer c.warnMu.Unlock()
	if c.options.Warn != nil && !c.warned[message] {
		c.warned[message] = true
		c.options.Warn(message)
	}
}

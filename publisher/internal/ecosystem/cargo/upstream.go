package cargo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/granary/granary/index"
	cargoformat "github.com/granary/granary/index/format/cargo"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

// registries implements [upstream.Protocol], [upstream.Linker] and [upstream.Respeller].
type registries struct{}

func (registries) Traits() upstream.Traits {
	return upstream.Traits{Format: rules.Name(), URLPrefix: "sparse+", BareToken: true, Inspect: true}
}

// Spelling keeps '-' and '_' apart, as Cargo's registries do.
func (registries) Spelling(name string) string { return strings.ToLower(name) }

// OtherSpelling undoes a crate's key, which has '_' for '-'.
func (registries) OtherSpelling(key string) string {
	if !strings.Contains(key, "_") {
		return ""
	}
	return strings.ReplaceAll(key, "_", "-")
}

func (registries) Versions(ctx context.Context, from upstream.Origin, name string, old *upstream.Document) (*upstream.Document, error) {
	return from.Get(ctx, from.BaseURL()+"/"+cargoformat.IndexPath(name), "text/plain", old, func(p upstream.Page) (*upstream.Document, error) {
		return parseCrate(name, p)
	})
}

func parseCrate(name string, p upstream.Page) (*upstream.Document, error) {
	spelled, releases := cargoformat.ParseIndex(name, p.Body)
	if text := bytes.TrimSpace(p.Body); len(releases) == 0 && len(text) > 0 && !bytes.Contains(text, []byte(`"vers"`)) {
		return nil, errors.New("it has no line of a sparse index")
	}
	return upstream.NewListing(rules, spelled, nil, releases, nil)
}

func (registries) Link(ctx context.Context, from upstream.Origin, name, version string, file index.File) (string, error) {
	ask := func(ctx context.Context, old *upstream.Document) (*upstream.Document, error) {
		return from.Get(ctx, from.BaseURL()+"/config.json", "application/json", old, parseConfig)
	}
	config, err := from.Answer(ctx, upstream.Question{Key: "cargo config.json", Ask: ask})
	if errors.Is(err, upstream.ErrAbsent) {
		return "", from.Down("has no config.json; an instance admin should check that its URL is that of a sparse index")
	}
	if err != nil {
		return "", err
	}
	return cargoformat.DownloadURL(string(config.Body), name, version, file.SHA256), nil
}

// parseConfig keeps the template of the links to files.
func parseConfig(p upstream.Page) (*upstream.Document, error) {
	var config struct{ DL string }
	if err := json.Unmarshal(p.Body, &config); err != nil || config.DL == "" {
		return nil, errors.New(`config.json has no "dl"`)
	}
	return &upstream.Document{Body: []byte(config.DL)}, nil
}

var (
	_ upstream.Linker    = registries{}
	_ upstream.Respeller = registries{}
)

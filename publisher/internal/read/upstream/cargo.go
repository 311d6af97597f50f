package upstream

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/cargo"
)

func (o *origin) cargoVersions(ctx context.Context, _ format.Format, name string, old *document) (*document, error) {
	return o.ask(ctx, o.URL+"/"+cargo.IndexPath(name), "text/plain", old, func(p page) (*document, error) { return parseCrate(name, p) })
}

func parseCrate(name string, p page) (*document, error) {
	spelled, releases := cargo.ParseIndex(name, p.body)
	if text := bytes.TrimSpace(p.body); len(releases) == 0 && len(text) > 0 && !bytes.Contains(text, []byte(`"vers"`)) {
		return nil, errors.New("it has no line of a sparse index")
	}
	return newListing(cargo.Format{}, spelled, nil, releases, nil)
}

func (o *origin) crateLink(ctx context.Context, name, version string, checksum index.Digest) (string, error) {
	config, err := o.document(ctx, question{key: "cargo config.json", maxAge: time.Duration(o.policy.MetadataTTL), ask: func(ctx context.Context, old *document) (*document, error) {
		return o.ask(ctx, o.URL+"/config.json", "application/json", old, func(p page) (*document, error) {
			var config struct{ DL string }
			if err := json.Unmarshal(p.body, &config); err != nil || config.DL == "" {
				return nil, errors.New(`config.json has no "dl"`)
			}
			return &document{Body: []byte(config.DL)}, nil
		})
	}})
	if err != nil {
		return "", err
	}
	if config.missing {
		return "", o.down("has no config.json; an instance admin should check that its URL is that of a sparse index")
	}
	return cargo.DownloadURL(string(config.Body), name, version, checksum), nil
}

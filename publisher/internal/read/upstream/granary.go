package upstream

import (
	"context"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/client"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/publisher/internal/auth/audit"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

// trustRoot returns the upstream's trust root: the one that the admin gave, else the first seen.
func (o *origin) trustRoot(ctx context.Context) ([]byte, error) {
	secret, err := LoadSecret(ctx, o.db, o.x.Name, o.Upstream)
	if err != nil || secret.Trust != "" {
		return []byte(secret.Trust), err
	}
	var root *signer.Root
	_, err = o.Get(ctx, o.URL+"/"+index.RootPath(1), "application/json", nil, func(p Page) (_ *Document, err error) {
		root, err = signer.ParseRoot(p.Body)
		return new(Document), err
	})
	if errors.Is(err, ErrAbsent) {
		return nil, o.Down("has no trust root; an instance admin should check that its URL ends in the name of an index")
	} else if err != nil {
		return nil, err
	}
	err = o.db.Write(ctx, func(tx db.Querier) (err error) {
		secret, err = LoadSecret(ctx, tx, o.x.Name, o.Upstream)
		if err != nil || secret.Trust != "" {
			return err
		}
		secret.Trust = string(root.Bytes())
		row := audit.Row{
			Actor: index.System, Type: "upstream.pin", Target: o.URL, Index: o.x.Name, Private: true, After: audit.JSON(root.Fingerprint()),
		}
		if err := secret.Store(ctx, tx, o.x.Name, o.Upstream); err != nil {
			return err
		}
		return audit.Append(ctx, tx, row)
	})
	return []byte(secret.Trust), err
}

// verified reads a record with granary's own client, which checks it against a signed head.
func (o *origin) verified(ctx context.Context, formatName, name string) (*client.Client, *index.Record, error) {
	trust, err := o.trustRoot(ctx)
	if err != nil {
		return nil, nil, err
	}
	indexName := path.Base(o.URL)
	reader, err := client.Open(client.Options{
		Registry: strings.TrimSuffix(o.URL, "/"+indexName), Index: indexName, Trust: trust, Transport: o,
		Home: filepath.Join(o.tempDir, "upstreams", o.x.Name),
	})
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Duration(o.policy.Timeout))
	defer cancel()
	record, err := reader.Record(ctx, formatName, name)
	if index.CodeOf(err) == index.NotFound {
		return nil, nil, ErrAbsent
	}
	return reader, record, o.blame(err)
}

// blame keeps the client's refusals from reading as the asker's own.
func (o *origin) blame(err error) error {
	if err == nil || index.CodeOf(err) == index.Untrusted {
		return err
	}
	return o.Down("failed (%v), and this is not in the cache", err)
}

func (o *origin) granaryVersions(ctx context.Context, f format.Format, name string) (*Document, error) {
	_, record, err := o.verified(ctx, f.Name(), name)
	if err != nil {
		return nil, err
	}
	if err := f.CheckName(record.Name); err != nil {
		return nil, o.blame(err)
	}
	var releases []*index.Release
	for _, theirs := range record.Releases {
		release := *theirs
		release.Files = slices.Clone(release.Files)
		for i := range release.Files {
			// These speak of the upstream's history, users and key lists.
			file := &release.Files[i]
			file.Serial, file.Publisher, file.Signatures, file.Evicted = 0, "", nil, false
		}
		if f.CheckVersion(release.Version) == nil {
			releases = append(releases, &release)
		}
	}
	return NewListing(f, record.Name, record.Tags, releases, nil)
}

// inheritedFile fetches a file that a static host keeps under one of the index's bases.
func (o *origin) inheritedFile(ctx context.Context, record *index.Record, file index.File, use func(io.Reader) error) error {
	reader, _, err := o.verified(ctx, record.Format, record.Name)
	if err != nil {
		return err
	}
	cached, err := reader.Fetch(ctx, file)
	if err != nil {
		return o.blame(err)
	}
	defer os.Remove(cached)
	content, err := os.Open(cached)
	if err != nil {
		return err
	}
	defer content.Close()
	return use(content)
}

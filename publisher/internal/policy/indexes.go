package policy

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/granary/granary/index/text"
)

// Indexes is the settings of indexes and upstreams.
type Indexes struct {
	Index    IndexRules `toml:"index"`
	Upstream Upstream   `toml:"upstream"`
}

// IndexRules is who may make indexes.
type IndexRules struct {
	Creators string `toml:"creators"` // "admins" or "users"
	PerUser  int    `toml:"per_user"`
}

// Upstream is how other registries are asked and cached.
type Upstream struct {
	MetadataTTL text.Duration `toml:"metadata_ttl"`
	MissingTTL  text.Duration `toml:"missing_ttl"`
	Timeout     text.Duration `toml:"timeout"`
	Proxy       Secret        `toml:"proxy"`
	MaxFile     text.Size     `toml:"max_file"`
	MaxMetadata text.Size     `toml:"max_metadata"`
	Memory      text.Size     `toml:"memory"`
	PruneUnused text.Duration `toml:"prune_unused"`
	PruneAbove  text.Size     `toml:"prune_above"`
	SumDB       []SumDB       `toml:"sumdb"`
}

// SumDB is a Go checksum database that the service relays.
type SumDB struct {
	Name string `toml:"name"`
	URL  string `toml:"url"`
}

func defaultIndexes() Indexes {
	return Indexes{
		Index: IndexRules{Creators: "admins", PerUser: 20},
		Upstream: Upstream{
			MetadataTTL: text.Duration(30 * time.Minute), MissingTTL: text.Duration(time.Minute), Timeout: text.Duration(time.Minute),
			MaxFile: 4 << 30, MaxMetadata: 256 << 20, Memory: 128 << 20,
		},
	}
}

func (i *Indexes) checkIndexes() error {
	u := i.Upstream
	proxy, err := url.Parse(string(u.Proxy))
	switch {
	case i.Index.Creators != "admins" && i.Index.Creators != "users":
		return fmt.Errorf(`index.creators is %q; write "admins" or "users"`, i.Index.Creators)
	case i.Index.PerUser < 1 || u.Timeout <= 0 || min(u.MaxFile, u.MaxMetadata, u.Memory) < 1:
		return errors.New("index.per_user, and timeout, max_file, max_metadata and memory under [upstream], must be above 0")
	case u.Proxy != "" && (err != nil || proxy.Host == "" || !slices.Contains([]string{"http", "https", "socks5"}, proxy.Scheme)):
		return errors.New("upstream.proxy must be a URL such as http://proxy.example.com:3128")
	}
	for n, database := range u.SumDB {
		if database.Name == "" || database.URL == "" || strings.Contains(database.Name, "/") {
			return fmt.Errorf("[[upstream.sumdb]] number %d needs a url, and the name that GOSUMDB gives it", n+1)
		}
		if err := CheckURL("upstream.sumdb.url", database.URL); err != nil {
			return err
		}
	}
	return nil
}

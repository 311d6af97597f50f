package policy

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
	"github.com/granary/granary/index/text"
)

// Core is the settings of serving and publishing.
type Core struct {
	Server  Server     `toml:"server"`
	Limits  Limits     `toml:"limits"`
	Publish Publish    `toml:"publish"`
	Reserve []Reserved `toml:"reserve"`
}

// Server is where and how the service runs.
type Server struct {
	Data           string         `toml:"data"`
	Listen         string         `toml:"listen"`
	PublicURL      string         `toml:"public_url"`
	FilesURL       string         `toml:"files_url"`
	TLSCertificate string         `toml:"tls_certificate"`
	TLSKey         string         `toml:"tls_key"`
	TrustedProxies []netip.Prefix `toml:"trusted_proxies"`
	ReadOnly       bool           `toml:"read_only"`
	LogLevel       slog.Level     `toml:"log_level"`
	LogFormat      string         `toml:"log_format"`
	Drain          text.Duration  `toml:"drain"`
}

// Limits bounds what one request may cost.
type Limits struct {
	Upload      text.Size     `toml:"upload"`
	Unpacked    text.Size     `toml:"unpacked"`
	Manifest    text.Size     `toml:"manifest"`
	Files       int           `toml:"files"`
	Depth       int           `toml:"depth"`
	Stall       text.Duration `toml:"stall"`
	Connections int           `toml:"connections"`
}

// Archive returns the limits on reading an archive.
func (l Limits) Archive() format.Limits {
	return format.Limits{Upload: int64(l.Upload), Unpacked: int64(l.Unpacked), Manifest: int64(l.Manifest), Files: l.Files, Depth: l.Depth}
}

// Publish is what a release must meet.
type Publish struct {
	MissingDependency string `toml:"missing_dependency"` // "warn" or "refuse"
	Shadowing         string `toml:"shadowing"`          // likewise
}

// Reserved keeps the names that start with a prefix for one identity.
type Reserved struct {
	Prefix   string `toml:"prefix"` // [FORMAT:]TEXT
	Identity string `toml:"identity"`
}

// ReservedFor returns the identity that a name is kept for, or "". The longest prefix wins.
func (c *Core) ReservedFor(rules index.Rules, name string) string {
	identity, longest := "", -1
	for _, reserved := range c.Reserve {
		length := len(cmp.Or(index.ParsePattern(reserved.Prefix).Name, reserved.Prefix))
		if length > longest && index.Match(reserved.Prefix+"*", rules, name) {
			identity, longest = reserved.Identity, length
		}
	}
	return identity
}

func defaultCore() Core {
	archive := format.DefaultLimits()
	return Core{
		Server: Server{
			Data: "granary-data", Listen: "127.0.0.1:8420", TrustedProxies: []netip.Prefix{},
			LogFormat: "text", Drain: text.Duration(30 * time.Second),
		},
		Limits: Limits{
			Upload: text.Size(archive.Upload), Unpacked: text.Size(archive.Unpacked), Manifest: text.Size(archive.Manifest),
			Files: archive.Files, Depth: archive.Depth, Stall: text.Duration(time.Minute), Connections: 10_000,
		},
		Publish: Publish{MissingDependency: "warn", Shadowing: "warn"},
	}
}

func (c *Core) checkCore() error {
	switch l := c.Limits; {
	case min(l.Upload, l.Unpacked, l.Manifest) < 1 || min(l.Files, l.Depth, l.Connections) < 1 || l.Stall <= 0:
		return errors.New("every key under [limits] must be above 0")
	case c.Publish.MissingDependency != "warn" && c.Publish.MissingDependency != "refuse":
		return fmt.Errorf(`publish.missing_dependency is %q; write "warn" or "refuse"`, c.Publish.MissingDependency)
	case c.Publish.Shadowing != "warn" && c.Publish.Shadowing != "refuse":
		return fmt.Errorf(`publish.shadowing is %q; write "warn" or "refuse"`, c.Publish.Shadowing)
	case c.Server.LogFormat != "text" && c.Server.LogFormat != "json":
		return fmt.Errorf(`server.log_format is %q; write "text" or "json"`, c.Server.LogFormat)
	case (c.Server.TLSCertificate == "") != (c.Server.TLSKey == ""):
		return errors.New("server.tls_certificate and server.tls_key go together; set both or neither")
	}
	for i, reserved := range c.Reserve {
		err := index.CheckIdentity(reserved.Identity)
		if err == nil {
			err = index.ParsePattern(reserved.Prefix).CheckFormat(formats.Rules)
		}
		if reserved.Prefix == "" {
			err = errors.New("the prefix is missing")
		}
		if err != nil {
			return fmt.Errorf("[[reserve]] number %d: %w", i+1, err)
		}
	}
	return errors.Join(CheckURL("server.public_url", c.Server.PublicURL), CheckURL("server.files_url", c.Server.FilesURL))
}

// CheckURL refuses a setting that is neither empty nor a plain http or https URL.
func CheckURL(setting, address string) error {
	u, err := url.Parse(address)
	plain := err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil
	if address != "" && (!plain || strings.ContainsAny(address, "?# \"<>")) {
		return fmt.Errorf("%s must be a URL without credentials or a query, such as https://packages.example.com", setting)
	}
	return nil
}

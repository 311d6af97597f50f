package index

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"time"
)

const (
	// Main is the index that always exists.
	Main = "main"
	// DefaultHeadLifetime is how long a head holds unless an index says otherwise.
	DefaultHeadLifetime = 7 * 24 * time.Hour
)

// Settings is an index's index.json. Who may read and publish is not here but in
// the service's database, since it must be erasable.
type Settings struct {
	Name         string   `json:"name"`
	Title        string   `json:"title,omitempty"`
	Owner        string   `json:"owner,omitempty"` // a user name
	Private      bool     `json:"private,omitempty"`
	Volatile     bool     `json:"volatile,omitempty"`
	HeadLifetime int64    `json:"headLifetime,omitempty"` // seconds
	Bases        []string `json:"bases,omitempty"`
	Merge        []string `json:"merge,omitempty"` // patterns whose versions join those of the bases
	// Upstreams makes the index a cache of other registries.
	Upstreams []Upstream `json:"upstreams,omitempty"`
	Allow     []string   `json:"allow,omitempty"`
	Deny      []string   `json:"deny,omitempty"`
	Cooldown  *Cooldown  `json:"cooldown,omitempty"`
	// Approvals comes from the service's policy, and from nowhere else.
	Approvals []ApprovalRule `json:"approvals,omitempty"`
}

// Upstream is a registry that an index pulls one format from.
type Upstream struct {
	Format string   `json:"format"`
	URL    string   `json:"url"`             // without credentials
	Hosts  []string `json:"hosts,omitempty"` // other hosts that its links may lead to
}

// Cooldown hides upstream releases until they reach an age.
type Cooldown struct {
	Age    int64    `json:"age"` // seconds
	Except []string `json:"except,omitempty"`
}

// ParseSettings decodes index.json.
func ParseSettings(data []byte) (*Settings, error) {
	settings := new(Settings)
	if err := json.Unmarshal(data, settings); err != nil {
		return nil, fmt.Errorf("unreadable index.json: %w", err)
	}
	return settings, nil
}

// Marshal encodes the settings.
func (s *Settings) Marshal() ([]byte, error) { return marshalIndented(s) }

// Partial reports whether the index is a cache of an upstream.
func (s *Settings) Partial() bool { return len(s.Upstreams) > 0 }

// Lifetime is how long each head of the index holds.
func (s *Settings) Lifetime() time.Duration {
	if s.HeadLifetime == 0 {
		return DefaultHeadLifetime
	}
	return time.Duration(s.HeadLifetime) * time.Second
}

var (
	indexNamePattern = regexp.MustCompile(`^[a-z][a-z0-9-]{0,63}$`)
	deviceName       = regexp.MustCompile(`^(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)`)
	serviceRoutes    = []string{"api", "healthz", "metrics", "ui"}
)

// CheckName refuses a name that no index can have. Names with dots are those of
// [PrivateName].
func CheckName(name string) error {
	parsed := ParseName(name)
	base := parsed.Base
	if parsed.String() != name || !indexNamePattern.MatchString(base) || parsed.Identity != "" && CheckIdentity(parsed.Identity) != nil {
		return Errorf(Invalid, "index name %q: use up to 64 lower-case letters, digits and '-', starting with a letter", name)
	}
	if slices.Contains(serviceRoutes, base) || deviceName.MatchString(base) {
		return Errorf(Invalid, "index name %q is reserved; choose another", name)
	}
	return nil
}

// PrivateName names the index that takes an identity's private packages sent to base.
func PrivateName(base, identity string) string { return base + "." + identity + privateSuffix }

// check refuses settings that are malformed, or that break a promise made by old.
func (s *Settings) check(old *Settings) error {
	const longestLifetime = 10 * 365 * 24 * 60 * 60
	if err := CheckName(s.Name); err != nil {
		return err
	}
	if err := s.checkApprovals(); err != nil {
		return err
	}
	switch {
	case s.HeadLifetime < 0 || s.HeadLifetime > longestLifetime:
		return Errorf(Invalid, "index %s: the head lifetime must be between a second and ten years", s.Name)
	case old == nil:
		return nil
	case s.Name != old.Name:
		return Errorf(Invalid, "index %s cannot be renamed; create another and promote its releases", old.Name)
	case s.Private != old.Private:
		return Errorf(Invalid, "index %s cannot change between public and private; create another and promote its releases", s.Name)
	case s.Volatile && !old.Volatile:
		return Errorf(Invalid, "index %s promised that its files never change, so it cannot become volatile; create another", s.Name)
	case s.Partial() != old.Partial():
		return Errorf(Invalid, "index %s cannot gain its first upstream or lose its last; create another and use it as a base", s.Name)
	}
	return nil
}

// Listing is /indexes.json: the public indexes of a tree. It is a hint, unsigned.
type Listing struct {
	Format  int           `json:"format"`
	Indexes []ListedIndex `json:"indexes"`
}

// ListedIndex is an entry of a [Listing].
type ListedIndex struct {
	Name  string `json:"name"`
	Title string `json:"title,omitempty"`
	// Partial marks a cache of an upstream, which a host may leave to the service.
	Partial bool `json:"partial,omitempty"`
}

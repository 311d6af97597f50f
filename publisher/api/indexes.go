package api

import (
	"time"

	"github.com/granary/granary/index"
)

// Index is an index as its readers see it.
type Index struct {
	Name      string     `json:"name"`
	Title     string     `json:"title,omitempty"`
	Owner     string     `json:"owner,omitempty"`
	URL       string     `json:"url"`
	Private   bool       `json:"private"`
	Volatile  bool       `json:"volatile"`
	Serial    int64      `json:"serial"`
	Expires   time.Time  `json:"expires" doc:"When the head expires."`
	Lifetime  int64      `json:"headLifetime" doc:"Seconds for which each head holds."`
	Rules     int        `json:"rules" doc:"The version of the rules by which its history is written and verified."`
	Packages  int        `json:"packages" doc:"How many it holds itself."`
	Bases     []string   `json:"bases,omitempty"`
	Inherits  []string   `json:"inherits,omitempty" doc:"The bases and theirs, in the order in which they are asked."`
	Merge     []string   `json:"merge,omitempty"`
	Upstreams []Upstream `json:"upstreams,omitempty"`
	Allow     []string   `json:"allow,omitempty"`
	Deny      []string   `json:"deny,omitempty"`
	Cooldown  int64      `json:"cooldown,omitempty" doc:"Seconds for which a new upstream release is hidden."`
	Exempt    []string   `json:"cooldownExcept,omitempty"`

	Approvals []index.ApprovalRule `json:"approvals,omitempty" doc:"What waits for a vote. A rule that names nothing covers all."`
	Publishes bool                 `json:"publishes,omitempty" doc:"Whether the caller's login may publish to it now."`

	Manages    bool         `json:"manages" doc:"Whether the caller may edit it. The fields after this one are only for those who may."`
	Readers    []string     `json:"readers,omitempty"`
	Publishers []string     `json:"publishers,omitempty"`
	Warnings   []string     `json:"warnings,omitempty"`
	Reasons    []RuleReason `json:"reasons,omitempty"`
}

// RuleReason is the comment that was written beside a rule.
type RuleReason struct {
	List   string `json:"list" enum:"allow,deny,cooldownExcept"`
	Rule   string `json:"rule"`
	Reason string `json:"reason"`
}

// Explained returns the rules of the list of that name, each with its reason as a comment.
func (x Index) Explained(list string) []string {
	reasons := map[string]string{}
	for _, r := range x.Reasons {
		if r.List == list {
			reasons[r.Rule] = "  # " + r.Reason
		}
	}
	var lines []string
	for _, rule := range map[string][]string{"allow": x.Allow, "deny": x.Deny, "cooldownExcept": x.Exempt}[list] {
		lines = append(lines, rule+reasons[rule])
	}
	return lines
}

// Indexes is the indexes that a caller may see.
type Indexes struct {
	Indexes []Index `json:"indexes"`
}

// Upstream is a registry that an index pulls from.
type Upstream struct {
	Format      string   `json:"format"`
	URL         string   `json:"url"`
	Hosts       []string `json:"hosts,omitempty"`
	Credentials bool     `json:"credentials,omitempty" doc:"Whether any are stored. Only those who manage the index are told."`
}

// NewIndex asks for an index. What it holds besides an edit cannot change later.
type NewIndex struct {
	Name    string `json:"name"`
	Private bool   `json:"private,omitempty"`
	IndexEdit
}

// IndexEdit changes an index. What it leaves out stays as it is.
type IndexEdit struct {
	Title      *string        `json:"title,omitempty"`
	Owner      *string        `json:"owner,omitempty" doc:"A user name."`
	Volatile   *bool          `json:"volatile,omitempty" doc:"An index that is not volatile cannot become so."`
	Lifetime   *int64         `json:"headLifetime,omitempty" doc:"Seconds; 0 for the default."`
	Bases      ListEdit       `json:"bases,omitzero" required:"false"`
	Merge      ListEdit       `json:"merge,omitzero" required:"false" doc:"Patterns of names whose versions join those of the bases."`
	Allow      ListEdit       `json:"allow,omitzero" required:"false" doc:"An element may hold many lines, such as a whole requirements.txt."`
	Deny       ListEdit       `json:"deny,omitzero" required:"false" doc:"As for allow."`
	Readers    ListEdit       `json:"readers,omitzero" required:"false" doc:"user:NAME, identity:NAME, authenticated or anonymous."`
	Publishers ListEdit       `json:"publishers,omitzero" required:"false" doc:"As for readers."`
	Cooldown   *int64         `json:"cooldown,omitempty" doc:"Seconds; 0 for none."`
	Exempt     ListEdit       `json:"cooldownExcept,omitzero" required:"false" doc:"Rules, as for allow."`
	Upstreams  []UpstreamEdit `json:"upstreams,omitempty" doc:"Only an instance admin sets these."`
}

// ListEdit changes a list: it is cleared, then loses Remove, then gains Add at its end.
type ListEdit struct {
	Clear  bool     `json:"clear,omitempty"`
	Remove []string `json:"remove,omitempty"`
	Add    []string `json:"add,omitempty"`
}

// IsZero reports whether the edit asks for nothing.
func (e ListEdit) IsZero() bool { return !e.Clear && len(e.Remove)+len(e.Add) == 0 }

// UpstreamEdit adds, changes or removes the upstream of one format.
type UpstreamEdit struct {
	Format string   `json:"format" doc:"A format that has clients of its own, or granary."`
	Remove bool     `json:"remove,omitempty"`
	URL    string   `json:"url,omitempty" doc:"A user and password in it are taken out, and stored apart."`
	Hosts  ListEdit `json:"hosts,omitzero" required:"false" doc:"Other hosts that its links may lead to."`
	Token  *string  `json:"token,omitempty" doc:"Empty removes the stored credentials."`
	Trust  string   `json:"trust,omitempty" doc:"The trust root of a granary upstream. Without it, the first seen is pinned."`
}

// IndexDeleted reports a deletion.
type IndexDeleted struct {
	Name string `json:"name"`
}

// CacheRefresh asks an index, and the caches that it inherits, to ask their upstreams again.
type CacheRefresh struct {
	Packages []string `json:"packages,omitempty" doc:"FORMAT:NAME or bare names; none for all."`
	Names    bool     `json:"names,omitempty" doc:"Also fetch the upstream's list of all names, for search."`
}

// CacheRefreshed reports a refresh.
type CacheRefreshed struct {
	Indexes []string `json:"indexes"`
	Stale   int64    `json:"stale" doc:"Documents that will be checked at their next use."`
	Names   int      `json:"names,omitempty"`
}

// CachePrune says which cached files to remove.
type CachePrune struct {
	Unused  int64  `json:"unused,omitempty" doc:"Those that nobody has asked for in this many seconds."`
	MaxSize *int64 `json:"maxSize,omitempty" doc:"The least recently used, until this many bytes are left."`
	DryRun  bool   `json:"dryRun,omitempty"`
}

// CachePruned reports what a prune removed and left.
type CachePruned struct {
	Files     int   `json:"files"`
	Bytes     int64 `json:"bytes"`
	KeptFiles int   `json:"keptFiles"`
	KeptBytes int64 `json:"keptBytes"`
}

// Promotion asks to copy a release to another index.
type Promotion struct {
	Package string `json:"package" doc:"FORMAT:NAME, or a bare name that only one format has."`
	Version string `json:"version"`
	To      string `json:"to"`
	Public  bool   `json:"public,omitempty" doc:"Make it public, although its package is private. A manifest that says private still holds."`
	DryRun  bool   `json:"dryRun,omitempty"`
}

// SearchResults is a page of the packages that match a search.
type SearchResults struct {
	Packages []SearchResult `json:"packages"`
	Total    int            `json:"total"`
}

// SearchResult is a package and the index that has it. One that is known only from an
// upstream's list of names has no version.
type SearchResult struct {
	Index   string    `json:"index"`
	Format  string    `json:"format"`
	Name    string    `json:"name"`
	Owner   string    `json:"owner,omitempty"`
	Version string    `json:"version,omitempty"`
	Summary string    `json:"summary,omitempty"`
	Updated time.Time `json:"updated,omitzero"`
}

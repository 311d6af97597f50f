package policy

import (
	"cmp"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/hooks"
	"github.com/granary/granary/hooks/deploy"
	"github.com/granary/granary/index"
	"github.com/granary/granary/index/bucket"
)

// Deliveries is the settings of hooks.
type Deliveries struct {
	Hook HookTables `toml:"hook"`
}

// HookTables has a list for each kind of hook.
type HookTables struct {
	Webhook []WebhookTable `toml:"webhook"`
	Mail    []MailTable    `toml:"mail"`
	GitHub  []GitHubTable  `toml:"github"`
	Folder  []FolderTable  `toml:"folder"`
	Bucket  []BucketTable  `toml:"bucket"`
	Git     []GitTable     `toml:"git"`
	Pages   []PagesTable   `toml:"pages"`
}

// HookKeys is what every hook has.
type HookKeys struct {
	Name     string   `toml:"name"`
	Disabled bool     `toml:"disabled"`
	Indexes  []string `toml:"indexes"`
}

// EventKeys is what every hook that tells of events has.
type EventKeys struct {
	HookKeys
	Events     []string `toml:"events"`
	Packages   []string `toml:"packages"`
	Identities []string `toml:"identities"`
	Private    bool     `toml:"private"`
}

// WebhookTable is a [[hook.webhook]].
type WebhookTable struct {
	EventKeys
	URL      Secret `toml:"url"`
	Secret   Secret `toml:"secret"`
	Username Secret `toml:"username"`
	Password Secret `toml:"password"`
}

// MailTable is a [[hook.mail]].
type MailTable struct {
	EventKeys
	To      []string `toml:"to"`
	Members bool     `toml:"members"`
}

// GitHubTable is a [[hook.github]].
type GitHubTable struct {
	EventKeys
	Repository string `toml:"repository"`
	Token      Secret `toml:"token"`
	API        string `toml:"api_url"`
	EventType  string `toml:"event_type"`
}

// SiteKeys is what the deploys to a folder and to a bucket share.
type SiteKeys struct {
	HookKeys
	BaseURL    string `toml:"base_url"`
	PurgeURL   Secret `toml:"purge_url"`
	PurgeToken Secret `toml:"purge_token"`
}

// FolderTable is a [[hook.folder]].
type FolderTable struct {
	SiteKeys
	Path string `toml:"path"`
}

// BucketTable is a [[hook.bucket]].
type BucketTable struct {
	SiteKeys
	Endpoint   string `toml:"endpoint"`
	Region     string `toml:"region"`
	Bucket     string `toml:"bucket"`
	Prefix     string `toml:"prefix"`
	AccessKey  Secret `toml:"access_key"`
	SecretKey  Secret `toml:"secret_key"`
	FolderKeys bool   `toml:"folder_keys"`
}

// GitTable is a [[hook.git]].
type GitTable struct {
	HookKeys
	URL      string `toml:"url"`
	Username string `toml:"username"`
	Token    Secret `toml:"token"`
	SSHKey   Secret `toml:"ssh_key"`
}

// PagesTable is a [[hook.pages]].
type PagesTable struct {
	GitTable
	Branch  string `toml:"branch"`
	BaseURL string `toml:"base_url"`
}

// Hook is a hook of any kind. It has one of Sink, Mail and Target.
type Hook struct {
	HookKeys
	Kind   string
	Where  string // holds no secret
	Filter hooks.Filter
	Sink   hooks.Sink
	Mail   *MailTable
	Target deploy.Target

	problem error
}

func (k EventKeys) hook(kind, where string, events ...string) Hook {
	if len(k.Events) > 0 {
		events = k.Events
	}
	filter := hooks.Filter{Types: events, Indexes: k.Indexes, Packages: k.Packages, Identities: k.Identities, Private: k.Private}
	return Hook{HookKeys: k.HookKeys, Kind: kind, Where: where, Filter: filter}
}

func (k HookKeys) deploying(kind string, target deploy.Target) Hook {
	hook := Hook{HookKeys: k, Kind: kind, Where: target.String(), Target: target, problem: target.Check()}
	for _, name := range k.Indexes {
		hook.problem = cmp.Or(hook.problem, index.CheckName(name))
	}
	return hook
}

func (t WebhookTable) build() Hook {
	sink := hooks.Webhook{URL: string(t.URL), Secret: string(t.Secret), Username: string(t.Username), Password: string(t.Password)}
	hook := t.hook("webhook", "")
	if fixed, _, _ := strings.Cut(sink.URL, "{"); sink.Check() == nil {
		u, _ := url.Parse(fixed)
		hook.Where = u.Scheme + "://" + u.Host
	}
	hook.Sink = sink
	hook.problem = sink.Check()
	if t.Private && !sink.HasCredentials() {
		hook.problem = errors.New("private events go only to a hook with credentials; give it a secret, or a username and password")
	}
	return hook
}

func (t MailTable) build() Hook {
	where := slices.Clone(t.To)
	if t.Members {
		where = append(where, "members")
	}
	hook := t.hook("mail", strings.Join(where, ", "), "package.publish", "token.create", "question.open", "question.resolve")
	hook.Mail = &t
	if len(where) == 0 {
		hook.problem = errors.New("it has nobody to write to; give `to` or set members = true")
	}
	for _, address := range t.To {
		if _, err := mail.ParseAddress(address); err != nil {
			hook.problem = fmt.Errorf("%q is not a mail address; write one in each string", address)
		}
	}
	return hook
}

func (t GitHubTable) build() Hook {
	sink := hooks.Dispatch{Repository: t.Repository, Token: string(t.Token), API: t.API, EventType: t.EventType}
	hook := t.hook("github", t.Repository, "package.*")
	hook.Sink = sink
	hook.problem = sink.Check()
	return hook
}

func (k SiteKeys) purge() *deploy.Purge {
	if k.PurgeURL == "" && k.PurgeToken == "" {
		return nil
	}
	return &deploy.Purge{URL: string(k.PurgeURL), Token: string(k.PurgeToken)}
}

func (t FolderTable) build() Hook {
	return t.deploying("folder", deploy.Folder{Path: t.Path, BaseURL: t.BaseURL, Purge: t.purge()})
}

func (t BucketTable) build() Hook {
	settings := bucket.Settings{
		Endpoint: t.Endpoint, Region: t.Region, Bucket: t.Bucket, Prefix: t.Prefix,
		AccessKey: string(t.AccessKey), SecretKey: string(t.SecretKey),
	}
	return t.deploying("bucket", &deploy.Bucket{Settings: settings, BaseURL: t.BaseURL, FolderKeys: t.FolderKeys, Purge: t.purge()})
}

func (t GitTable) remote() deploy.Remote {
	return deploy.Remote{URL: t.URL, Username: t.Username, Token: string(t.Token), SSHKey: string(t.SSHKey)}
}

func (t GitTable) build() Hook {
	hook := t.deploying("git", deploy.Git{Remote: t.remote()})
	if len(t.Indexes) > 1 && !strings.Contains(t.URL, "{index}") {
		hook.problem = errors.New("a repository holds one index; for several, write {index} in its URL")
	}
	return hook
}

func (t PagesTable) build() Hook {
	return t.deploying("pages", deploy.Pages{Remote: t.remote(), Branch: t.Branch, BaseURL: t.BaseURL})
}

func buildHooks[T interface{ build() Hook }](tables []T) (built []Hook) {
	for _, table := range tables {
		built = append(built, table.build())
	}
	return built
}

// Hooks returns the hooks of every kind.
func (d *Deliveries) Hooks() []Hook {
	t := d.Hook
	return slices.Concat(
		buildHooks(t.Webhook), buildHooks(t.Mail), buildHooks(t.GitHub),
		buildHooks(t.Folder), buildHooks(t.Bucket), buildHooks(t.Git), buildHooks(t.Pages),
	)
}

var (
	hookName  = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,63}$`)
	eventType = regexp.MustCompile(`^(\*|[a-z*]+\.[a-z.*_-]+)$`)
)

func (d *Deliveries) checkDeliveries() error {
	taken := map[string]bool{}
	for _, hook := range d.Hooks() {
		err := hook.problem
		if i := slices.IndexFunc(hook.Filter.Types, func(pattern string) bool { return !eventType.MatchString(pattern) }); i >= 0 {
			err = fmt.Errorf("%q is no type of event; write them like package.publish or package.*", hook.Filter.Types[i])
		}
		if !hookName.MatchString(hook.Name) || taken[hook.Name] {
			err = errors.New("each hook needs a name of its own, of lower-case letters, digits and '-'")
		}
		taken[hook.Name] = true
		if err != nil {
			return fmt.Errorf("[[hook.%s]] %q: %w", hook.Kind, hook.Name, err)
		}
	}
	return nil
}

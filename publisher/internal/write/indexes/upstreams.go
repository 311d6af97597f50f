package indexes

import (
	"context"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/read/upstream"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/signer"
)

func (d *draft) upstreams(ctx context.Context) error {
	s := d.settings
	if len(d.edit.Upstreams) > 0 && !d.caller.InstanceAdmin {
		return index.Errorf(index.Forbidden, "only an instance admin sets upstreams, since the service makes requests to them; "+
			"ask one, and use that index as a base")
	}
	s.Upstreams = slices.Clone(s.Upstreams)
	for _, edit := range d.edit.Upstreams {
		if !slices.Contains(d.cache.Formats(), edit.Format) {
			return index.Errorf(index.Invalid, "an upstream's format is one of %s, not %.40q", strings.Join(d.cache.Formats(), ", "), edit.Format)
		}
		i := slices.IndexFunc(s.Upstreams, func(u index.Upstream) bool { return u.Format == edit.Format })
		switch {
		case i < 0 && (edit.URL == "" || edit.Remove):
			return index.Errorf(index.Invalid, "index %s has no %s upstream; give one with --upstream %[2]s=URL", s.Name, edit.Format)
		case edit.Remove:
			s.Upstreams = slices.Delete(s.Upstreams, i, i+1)
			continue
		case i < 0:
			i = len(s.Upstreams)
			s.Upstreams = append(s.Upstreams, index.Upstream{Format: edit.Format})
		}
		if err := d.editUpstream(ctx, &s.Upstreams[i], edit); err != nil {
			return err
		}
	}
	if s.Volatile && s.Partial() {
		return index.Errorf(index.Invalid, "a cache of an upstream cannot be volatile: it could not catch a file that changed")
	}
	return nil
}

var hostPattern = regexp.MustCompile(`^((\*\.)?[a-z0-9_]([a-z0-9._-]*[a-z0-9])?|\[[0-9a-f:.]+\])(:\d{1,5})?$`)

// readHost takes a host, or a URL for its host.
func readHost(text string) ([]string, error) {
	host := strings.ToLower(strings.TrimSpace(text))
	if strings.Contains(host, "://") {
		_, host, _ = strings.Cut(upstream.OriginOf(host), "://")
	}
	if !hostPattern.MatchString(host) {
		return nil, index.Errorf(index.Invalid, "%.200q is no host; write it like files.example.com, files.example.com:8443 or *.example.com",
			text)
	}
	return []string{strings.TrimSuffix(strings.TrimSuffix(host, ":443"), ":80")}, nil
}

func (d *draft) editUpstream(ctx context.Context, u *index.Upstream, edit api.UpstreamEdit) (err error) {
	u.Hosts, err = edited("the hosts of the "+u.Format+" upstream", u.Hosts, edit.Hosts, readHost)
	if err != nil {
		return err
	}
	var credentials, trust *string
	if edit.URL != "" {
		u.URL, credentials, err = d.readURL(u.Format, edit.URL)
		if err != nil {
			return err
		}
	}
	if edit.Token != nil {
		token := strings.TrimSpace(*edit.Token)
		if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
			return index.Errorf(index.Invalid, "the token of the %s upstream is not one line of ASCII; copy it again", u.Format)
		}
		credentials = &token
		if token != "" {
			token = d.cache.Traits(u.Format).Authorization(token)
		}
	}
	if edit.Trust != "" {
		if _, err := signer.ParseRoot([]byte(edit.Trust)); err != nil || u.Format != upstream.Granary {
			return index.Errorf(index.Invalid, "a trust root is for a granary upstream, and is a copy of its v1/keys/N.json")
		}
		trust = &edit.Trust
	}
	if credentials != nil && *credentials != "" {
		*credentials, err = d.secrets.Seal(ctx, *credentials, upstream.OriginOf(u.URL))
		if err != nil {
			return err
		}
	}
	earlier := d.secretEdits[u.Format]
	d.secretEdits[u.Format] = func(secret *upstream.Secret) {
		if earlier != nil {
			earlier(secret)
		}
		set(&secret.Credentials, credentials)
		set(&secret.Trust, trust)
	}
	return nil
}

// readURL parts an upstream's URL from the credentials in it. No error repeats either.
func (d *draft) readURL(format, text string) (address string, credentials *string, err error) {
	u, err := url.Parse(d.cache.PlainURL(strings.TrimSpace(text)))
	if err != nil {
		return "", nil, index.Errorf(index.Invalid, "the URL of the %s upstream is malformed; "+
			"write it like https://registry.example.com, with special characters in a password percent-encoded", format)
	}
	if u.User != nil {
		password, _ := u.User.Password()
		credentials = new(upstream.Basic(u.User.Username(), password))
		u.User = nil
	}
	u.Host = strings.ToLower(u.Host)
	address = strings.TrimRight(u.String(), "/")
	own := d.publicURL + "/" + d.settings.Name
	switch err := policy.CheckURL("the URL of the "+format+" upstream", address); {
	case err != nil || address == "":
		return "", nil, index.Errorf(index.Invalid, "the URL of the %s upstream must start with https:// or http:// and have no query, "+
			"such as https://registry.example.com", format)
	case address == own || strings.HasPrefix(address, own+"/"):
		return "", nil, index.Errorf(index.Invalid, "index %s cannot be its own upstream", d.settings.Name)
	case format == upstream.Granary && strings.Trim(u.Path, "/") == "":
		address += "/" + index.Main
	case format == upstream.Granary && index.CheckName(path.Base(address)) != nil:
		return "", nil, index.Errorf(index.Invalid, "the URL of a granary upstream ends in the name of its index, "+
			"such as https://packages.example.com/main")
	}
	return address, credentials, nil
}

// storeSecrets returns the formats whose secrets changed. An upstream that was removed or
// moved to another host loses its own.
func (d *draft) storeSecrets(ctx context.Context, tx db.Querier) (changed []string, err error) {
	name := d.settings.Name
	if d.fresh { // a fetch for a deleted namesake may have ended after the deletion
		if err := upstream.Forget(ctx, tx, name); err != nil {
			return nil, err
		}
	}
	of := func(settings *index.Settings, format string) index.Upstream {
		if i := slices.IndexFunc(settings.Upstreams, func(u index.Upstream) bool { return u.Format == format }); i >= 0 {
			return settings.Upstreams[i]
		}
		return index.Upstream{Format: format}
	}
	for _, format := range d.cache.Formats() {
		was := of(d.old, format)
		is := of(d.settings, format)
		before, err := upstream.LoadSecret(ctx, tx, name, was)
		if err != nil {
			return nil, err
		}
		after, moved := before, upstream.OriginOf(was.URL) != upstream.OriginOf(is.URL)
		if moved {
			after = upstream.Secret{}
		}
		if change := d.secretEdits[format]; change != nil && is.URL != "" {
			change(&after)
		}
		if after != before || moved && after != (upstream.Secret{}) {
			if err := after.Store(ctx, tx, name, is); err != nil {
				return nil, err
			}
			changed = append(changed, format)
		}
	}
	return changed, nil
}

// UpstreamFormats is what an upstream can be.
func (m *Manager) UpstreamFormats() []string { return m.cache.Formats() }

package main

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/granary/granary/cmd/internal/wording"
	"github.com/granary/granary/index/text"
	"github.com/granary/granary/index/view"
	"github.com/granary/granary/publisher/api"
)

// indexFlags is what `index create` and `index edit` share.
type indexFlags struct {
	edit                  api.IndexEdit
	lists                 map[string]*api.ListEdit // by flag
	title, owner          string
	volatile              bool
	lifetime, cooldown    text.Duration
	clear                 []string
	allowFiles, denyFiles []string

	upstreams, hosts, tokens, trust, removeUpstreams, removeHosts []string
}

func addIndexFlags(command *cobra.Command, editing bool) *indexFlags {
	f := new(indexFlags)
	flags, e := command.Flags(), &f.edit
	flags.StringVar(&f.title, "title", "", "a line of `text` that describes it")
	flags.StringVar(&f.owner, "owner", "", "the `user` who manages it (at first, you)")
	flags.BoolVar(&f.volatile, "volatile", false,
		"let versions be replaced and deleted; later it can only be turned off, with --volatile=false")
	flags.Var(&f.lifetime, "head-lifetime", "how long each signed head holds (at first, 7d)")
	flags.Var(&f.cooldown, "cooldown", "hide upstream releases younger than this; 0 for none")
	f.lists = map[string]*api.ListEdit{}
	for _, list := range []struct {
		edit        *api.ListEdit
		flag, usage string
	}{
		{&e.Bases, "base", "an `index` to inherit from; the first that has a name supplies it"},
		{&e.Merge, "merge", "a `pattern` of names whose versions join those of the bases"},
		{&e.Allow, "allow", "a `rule` such as '" + examples.Pattern + "'; with any, all else is refused"},
		{&e.Deny, "deny", "a `rule` such as 'urllib3<1.26.5'; it wins over --allow"},
		{&e.Readers, "reader", "`who` may read a private index: user:NAME, identity:NAME or authenticated"},
		{&e.Publishers, "publisher", "`who` may publish, as for --reader (at first, the owner)"},
		{&e.Exempt, "cooldown-except", "a `rule` for releases that need not wait"},
	} {
		f.lists[list.flag] = list.edit
		flags.StringArrayVar(&list.edit.Add, list.flag, nil, list.usage)
		if editing {
			flags.StringArrayVar(&list.edit.Remove, "remove-"+list.flag, nil, "take an `entry` of --"+list.flag+" away")
		}
	}
	flags.StringArrayVar(&f.allowFiles, "allow-file", nil, "a `file` of rules to allow, such as a requirements.txt; - is standard input")
	flags.StringArrayVar(&f.denyFiles, "deny-file", nil, "a `file` of rules to deny")
	flags.StringArrayVar(&f.upstreams, "upstream", nil, "`FORMAT=URL` of a registry to cache: "+wording.Or(upstreamFormats()))
	flags.StringArrayVar(&f.hosts, "upstream-host", nil, "`FORMAT=HOST` that the upstream's links may lead to, such as "+examples.FileHost)
	flags.StringArrayVar(&f.tokens, "upstream-token", nil,
		"`FORMAT=FILE` that holds the upstream's token; - is standard input, and FORMAT= removes it")
	flags.StringArrayVar(&f.trust, "upstream-trust", nil, "`file` with the trust root of the granary upstream (else the first seen is pinned)")
	if editing {
		flags.StringArrayVar(&f.clear, "clear", nil, "empty a `list` first, such as deny or base")
		flags.StringArrayVar(&f.removeUpstreams, "remove-upstream", nil, "take the upstream of a `format` away")
		flags.StringArrayVar(&f.removeHosts, "remove-upstream-host", nil, "take a `FORMAT=HOST` away")
	}
	return f
}

// wholeSeconds rounds up, so that a short time does not read as none.
func wholeSeconds(d text.Duration) int64 {
	return int64((time.Duration(d) + time.Second - 1) / time.Second)
}

func ifGiven[T any](command *cobra.Command, flag string, value T) *T {
	if command.Flags().Changed(flag) {
		return &value
	}
	return nil
}

func readFileOrInput(command *cobra.Command, file string) ([]byte, error) {
	if file == "-" {
		return io.ReadAll(command.InOrStdin())
	}
	return os.ReadFile(file)
}

func (f *indexFlags) read(command *cobra.Command) (api.IndexEdit, error) {
	e := &f.edit
	e.Title = ifGiven(command, "title", f.title)
	e.Owner = ifGiven(command, "owner", f.owner)
	e.Volatile = ifGiven(command, "volatile", f.volatile)
	e.Lifetime = ifGiven(command, "head-lifetime", wholeSeconds(f.lifetime))
	e.Cooldown = ifGiven(command, "cooldown", wholeSeconds(f.cooldown))
	for _, name := range f.clear {
		if f.lists[name] == nil {
			return *e, fmt.Errorf("--clear takes one of %s, not %q", strings.Join(slices.Sorted(maps.Keys(f.lists)), ", "), name)
		}
		f.lists[name].Clear = true
	}
	for list, files := range map[*api.ListEdit][]string{&e.Allow: f.allowFiles, &e.Deny: f.denyFiles} {
		for _, file := range files {
			data, err := readFileOrInput(command, file)
			if err != nil {
				return *e, err
			}
			rules, err := view.ParseList(file, data)
			if err != nil {
				return *e, err
			}
			if len(rules) == 0 && list == &e.Allow {
				return *e, fmt.Errorf("%s holds no rule, and an empty allow list passes all; to refuse all, use --deny '*'", file)
			}
			data, err = text.Decode(file, data)
			if err != nil {
				return *e, err
			}
			list.Add = append(list.Add, string(data)) // whole, for the reasons in its comments
		}
	}
	err := f.readUpstreams(command)
	return *e, err
}

func (f *indexFlags) readUpstreams(command *cobra.Command) error {
	readText := func(file string) (string, error) {
		if file == "" {
			return "", nil
		}
		data, err := readFileOrInput(command, file)
		if err == nil {
			data, err = text.Decode(file, data)
		}
		return string(data), err
	}
	for _, format := range f.removeUpstreams {
		f.edit.Upstreams = append(f.edit.Upstreams, api.UpstreamEdit{Format: format, Remove: true})
	}
	for _, flag := range []struct {
		name   string
		values []string
		set    func(edit *api.UpstreamEdit, value string) error
	}{
		{"upstream", f.upstreams, func(edit *api.UpstreamEdit, value string) error { edit.URL = value; return nil }},
		{"remove-upstream-host", f.removeHosts, func(edit *api.UpstreamEdit, value string) error {
			edit.Hosts.Remove = []string{value}
			return nil
		}},
		{"upstream-host", f.hosts, func(edit *api.UpstreamEdit, value string) error { edit.Hosts.Add = []string{value}; return nil }},
		{"upstream-token", f.tokens, func(edit *api.UpstreamEdit, file string) error {
			token, err := readText(file)
			edit.Token = &token
			if err != nil { // the error would repeat a token given in place of a file
				return fmt.Errorf("--upstream-token takes a file, and that of %s cannot be read; to pipe the token in, write %[1]s=-", edit.Format)
			}
			return nil
		}},
	} {
		for _, pair := range flag.values {
			format, value, found := strings.Cut(pair, "=")
			if !found || strings.Contains(format, ":") {
				return fmt.Errorf("--%s starts with a format, like %s=…; the formats are %s",
					flag.name, exampleFormat(), wording.And(upstreamFormats()))
			}
			edit := api.UpstreamEdit{Format: format}
			if err := flag.set(&edit, value); err != nil {
				return err
			}
			f.edit.Upstreams = append(f.edit.Upstreams, edit)
		}
	}
	for _, file := range f.trust {
		root, err := readText(file)
		if err != nil {
			return err
		}
		f.edit.Upstreams = append(f.edit.Upstreams, api.UpstreamEdit{Format: "granary", Trust: root})
	}
	return nil
}

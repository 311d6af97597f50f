package web

import "testing"

func TestAdviceForTheCommandLineIsRewordedForPages(t *testing.T) {
	r := &Request{site: &Site{}}
	for _, c := range []struct{ message, want string }{
		{
			"Make it with `granary identity create acme`.",
			`Make it on <a href="/ui/account/identities">the identities page</a>.`,
		},
		{
			"It is a base; run `granary index edit team --remove-base x`.",
			`It is a base; go to <a href="/ui/indexes/team/bases">the bases page of team</a>.`,
		},
		{
			"The name is taken; ask its admin, or choose with --identity.",
			`The name is taken; ask its admin.`,
		},
		{
			"It needs a signature; publish with `granary publish --sign`.",
			`It needs a signature; publish with <code>granary publish --sign</code>.`,
		},
		{
			"The name <b>`<i>`</b> is bad; see `granary question show <a>`",
			`The name &lt;b&gt;<code>&lt;i&gt;</code>&lt;/b&gt; is bad; see <a href="/ui/questions">the approvals page</a>`,
		},
	} {
		if got := string(r.advice(c.message)); got != c.want {
			t.Errorf("%s\nbecomes %s\nand not %s", c.message, got, c.want)
		}
	}
}

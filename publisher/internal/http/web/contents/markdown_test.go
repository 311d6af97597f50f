package contents

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

func rendered(source string) string {
	return string(readmeSource{[]byte(source), ".md"}.render().HTML)
}

var markdownCases = map[string]string{
	"# A *Title*\n# A Title\n[go](#A-title)": `<h2 id="readme-a-title">A ` +
		`<em>Title</em></h2> <h2 id="readme-a-title-1">A Title</h2> <p><a href="#readme-a-title">go</a></p>`,
	"![logo](https://example.com/a.png)": `<p><a class="image" ` +
		`href="https://example.com/a.png" rel="nofollow ugc">logo</a></p>`,
	"[![build](/b.svg)](https://example.com/ci)": `<p><a href="https://example.com/ci" ` +
		`rel="nofollow ugc"><span class="image">build</span></a></p>`,
	"[a](docs/a.md) [b](/ui/admin) [c](javascript:x())": `<p><a>a</a> <a>b</a> c</p>`,
	"</div></main><div><b onclick=x()>open":             `<div><b>open</b></div>`,
	"<script>x()</script><style>*{}</style>\n\ntext":    `<p>text</p>`,
	`<a id="confirm" class="button">x</a>`:              `<p><a id="readme-confirm">x</a></p>`,
	"- [x] done\n- [ ] not":                             `<ul> <li>☑ done</li> <li>☐ not</li> </ul>`,
	"\xff\xfe#\x00 \x00A\x00\r\x00\n\x00":               `<h2 id="readme-a">A</h2>`,
	"caf\xe9":                                           "<p>caf\ufffd</p>",
}

func TestMarkdown(t *testing.T) {
	for source, want := range markdownCases {
		if got := strings.Join(strings.Fields(rendered(source)), " "); got != want {
			t.Errorf("%q:\n got %s\nwant %s", source, got, want)
		}
	}
}

var costlyCases = map[string]string{
	"table":     strings.Repeat("|a", 20_000) + "\n" + strings.Repeat("|-", 20_000) + "\n" + strings.Repeat("a\n", 50_000),
	"reference": "[a]: https://example.com/" + strings.Repeat("a", 100_000) + "\n\n" + strings.Repeat("[a]\n\n", 20_000),
	"quotes":    strings.Repeat(">", 200_000),
	"lists":     strings.Repeat("- ", 100_000) + "a",
	"links":     strings.Repeat("[a](", 60_000),
	"emphasis":  strings.Repeat("*a_ ", 60_000),
	"tags":      strings.Repeat("<div>\n\n", 30_000),
}

func TestACostlyReadmeIsPlainText(t *testing.T) {
	for name, source := range costlyCases {
		if got := rendered(source); !strings.HasPrefix(got, `<pre class="plain">`) {
			t.Errorf("%s: %.80s", name, got)
		}
	}
	long := readmeSource{[]byte(strings.Repeat("A paragraph with *stress* and a [link](https://example.com).\n\n", 5000)), ".md"}.render()
	if !strings.HasPrefix(string(long.HTML), "<p>") || !strings.Contains(long.Note, "256 KiB") {
		t.Errorf("a long README: %.80s, %q", long.HTML, long.Note)
	}
}

func TestALegacyCodePageIsNamed(t *testing.T) {
	if note := (readmeSource{[]byte("caf\xe9"), ".md"}).render().Note; !strings.Contains(note, "not UTF-8") {
		t.Errorf("the note is %q", note)
	}
}

func FuzzReadme(f *testing.F) {
	for source := range markdownCases {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) { checkInert(t, readmeSource{[]byte(source), ".md"}) })
}

func checkInert(t *testing.T, source readmeSource) {
	page, err := html.Parse(strings.NewReader("<body>" + string(source.render().HTML)))
	if err != nil {
		t.Skip(err)
	}
	for node := range page.Descendants() {
		forbidden := []string{"script", "style", "img", "iframe", "form", "input", "svg", "math", "link", "meta", "base"}
		if node.Type == html.ElementNode && slices.Contains(forbidden, node.Data) {
			t.Errorf("%q keeps <%s>", source.data, node.Data)
		}
		for _, a := range node.Attr {
			if strings.HasPrefix(a.Key, "on") || a.Key == "style" || a.Key == "href" && !strings.HasPrefix(a.Val, "#") && outsideLink(a.Val) == "" {
				t.Errorf("%q keeps %s=%s", source.data, a.Key, a.Val)
			}
		}
	}
}

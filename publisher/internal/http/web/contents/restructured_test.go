package contents

import (
	"strings"
	"testing"
)

var restructuredCases = map[string]string{
	"====\nTop\n====\n\nPart\n----\n\nMore\n----": `<h2 id="readme-top">Top</h2> ` +
		`<h3 id="readme-part">Part</h3> <h3 id="readme-more">More</h3>`,
	"Run::\n\n    a <b>\n\nafter ``x_`` <b>": `<p>Run:</p> <pre tabindex="0"><code>a &lt;b&gt; ` +
		`</code></pre> <p>after <code>x_</code> &lt;b&gt;</p>`,
	".. code:: py\n   :name: x\n\n   f()": `<pre tabindex="0"><code>f() </code></pre>`,
	"`The\ndocs <https://example.com/a>`_ and Ours_, not this_\n\n.. _ours:\n" +
		"   https://example.com/b": `<p><a href="https://example.com/a" rel="nofollow ugc">The docs</a> and ` +
		`<a href="https://example.com/b" rel="nofollow ugc">Ours</a>, not this_</p>`,
	"|ci|\n\n.. |ci| image:: https://example.com/a.svg\n   :target: https://example.com/ci": `<p><a href="https://example.com/ci" ` +
		`rel="nofollow ugc"><span class="image">ci</span></a></p>`,
	"* one\n  more\n* :func:`two`\n\n.. a comment\n   goes on": `<ul> <li>one more</li> <li><code>two</code></li> </ul>`,
	".. note::\n\n   Take care.":                               `<p><strong>Note:</strong> Take care.</p>`,
	"=== ===\na   b\n=== ===":                                  `<pre tabindex="0"><code>=== === a b === === </code></pre>`,
}

func TestRestructuredText(t *testing.T) {
	for source, want := range restructuredCases {
		if got := strings.Join(strings.Fields(string(readmeSource{[]byte(source), ".rst"}.render().HTML)), " "); got != want {
			t.Errorf("%q:\n got %s\nwant %s", source, got, want)
		}
	}
	multiplying := ".. _a: https://example.com/" + strings.Repeat("a", 100_000) + "\n\n" + strings.Repeat("a_ ", 30_000)
	if size := len(fromRestructured(multiplying)); size > 2*maxReadme {
		t.Errorf("references made it %d bytes", size)
	}
}

func FuzzRestructuredText(f *testing.F) {
	for source := range restructuredCases {
		f.Add(source)
	}
	f.Fuzz(func(t *testing.T, source string) { checkInert(t, readmeSource{[]byte(source), ".rst"}) })
}

package contents

import (
	"bytes"
	"errors"
	"html/template"
	"regexp"
	"sync"

	"github.com/microcosm-cc/bluemonday"
	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/renderer/html"
	"github.com/yuin/goldmark/text"
)

var markdown = sync.OnceValue(func() goldmark.Markdown {
	return goldmark.New(
		goldmark.WithExtensions(extension.Linkify, extension.Strikethrough, extension.TaskList,
			extension.NewTable(extension.WithTableCellAlignMethod(extension.TableCellAlignAttribute))),
		goldmark.WithRendererOptions(html.WithUnsafe()), // READMEs are full of HTML; the sanitizer follows
	)
})

var sanitizer = sync.OnceValue(func() *bluemonday.Policy {
	p := bluemonday.NewPolicy()
	p.AllowElements("h1", "h2", "h3", "h4", "h5", "h6", "p", "div", "br", "hr",
		"blockquote", "pre", "code", "kbd", "samp", "b", "strong", "i", "em",
		"del", "s", "ins", "sub", "sup", "small", "ul", "ol", "li", "dl", "dt", "dd",
		"details", "summary", "table", "thead", "tbody", "tfoot", "tr", "th", "td", "caption")
	p.RequireParseableURLs(true)
	p.AllowRelativeURLs(true)
	p.AllowURLSchemes("http", "https", "mailto")
	p.AllowAttrs("href", "name", "id").OnElements("a")
	p.AllowAttrs("src", "alt").OnElements("img") // tidy makes it a link
	p.AllowAttrs("type", "checked").OnElements("input")
	p.AllowAttrs("align").Matching(regexp.MustCompile(`^(left|center|right)$`)).OnElements("p", "div", "th", "td", "h1", "h2", "h3")
	p.AllowAttrs("start", "colspan", "rowspan").Matching(regexp.MustCompile(`^[0-9]{1,3}$`)).OnElements("ol", "th", "td")
	return p
})

var errCostly = errors.New("the document would cost too much to render")

// renderMarkdown fails for a document that is better shown as plain text.
func renderMarkdown(source []byte) (template.HTML, error) {
	if costly(source) {
		return "", errCostly
	}
	document := markdown().Parser().Parse(text.NewReader(source))
	// One long reference, used many times, multiplies.
	links := 0
	_ = ast.Walk(document, func(node ast.Node, _ bool) (ast.WalkStatus, error) {
		switch node := node.(type) {
		case *ast.Link:
			links += len(node.Destination) + len(node.Title)
		case *ast.Image:
			links += len(node.Destination) + len(node.Title)
		}
		return ast.WalkContinue, nil
	})
	if links > 8*maxReadme {
		return "", errCostly
	}
	var raw bytes.Buffer
	if err := markdown().Renderer().Render(&raw, source, document); err != nil {
		return "", err
	}
	return tidy(sanitizer().SanitizeReader(&raw))
}

// costly estimates, without a clock, the work that grows with the square of a block: each
// mark may make the parser scan the block, and each row of a table is padded to the widest.
func costly(source []byte) bool {
	const scanBudget, cellBudget, deepest = 400_000_000, 200_000, 200
	var scans, cells int64
	var marks, size, rows, columns int64
	endBlock := func() {
		scans, cells = scans+marks*size, cells+rows*columns
		marks, size, rows, columns = 0, 0, 0, 0
	}
	for line := range bytes.Lines(source) {
		if len(bytes.Trim(line, " \t\n")) == 0 {
			endBlock()
			continue
		}
		if rest := bytes.TrimLeft(line, " \t>-+*.)0123456789"); len(line)-len(rest) > deepest && len(bytes.Trim(line, "-*\n")) > 0 {
			return true
		}
		for _, c := range line {
			if bytes.IndexByte([]byte("[]*_`<~"), c) >= 0 {
				marks++
			}
		}
		size += int64(len(line))
		rows++
		columns = max(columns, int64(bytes.Count(line, []byte("|"))))
	}
	endBlock()
	return scans > scanBudget || cells > cellBudget
}

package contents

import (
	"cmp"
	"html/template"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// idPrefix keeps a README's anchors apart from the page's own.
const idPrefix = "readme-"

// tidy fits sanitized HTML into a page. Its tags come out balanced, its images become
// links, its headings go below the page's, and no link leads into this site.
func tidy(sanitized io.Reader) (template.HTML, error) {
	root := &html.Node{Type: html.ElementNode, Data: "div", DataAtom: atom.Div}
	nodes, err := html.ParseFragment(sanitized, root)
	if err != nil {
		return "", err
	}
	for _, node := range nodes {
		root.AppendChild(node)
	}
	ids := anchors{}
	all := slices.Collect(root.Descendants())
	for _, node := range all {
		switch node.DataAtom {
		case atom.Img:
			replaceImage(node)
		case atom.Input:
			box := "☐"
			if slices.ContainsFunc(node.Attr, func(a html.Attribute) bool { return a.Key == "checked" }) {
				box = "☑"
			}
			*node = html.Node{Type: html.TextNode, Data: box, Parent: node.Parent, PrevSibling: node.PrevSibling, NextSibling: node.NextSibling}
		case atom.Pre, atom.Table:
			node.Attr = []html.Attribute{{Key: "tabindex", Val: "0"}} // it may scroll
		case atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6:
			node.Data = "h" + string(min(node.Data[1]+1, '6'))
			node.Attr = append(node.Attr, ids.add(slug(textOf(node))))
		}
	}
	for _, node := range all {
		if node.DataAtom == atom.A {
			tidyLink(node, ids)
		}
	}
	var out strings.Builder
	for node := range root.ChildNodes() {
		if err := html.Render(&out, node); err != nil {
			return "", err
		}
	}
	return template.HTML(out.String()), nil
}

func attribute(node *html.Node, key string) string {
	for _, a := range node.Attr {
		if a.Key == key {
			return a.Val
		}
	}
	return ""
}

func textOf(node *html.Node) string {
	var text strings.Builder
	for below := range node.Descendants() {
		if below.Type == html.TextNode && text.Len() < 200 {
			text.WriteString(below.Data)
		}
	}
	return strings.TrimSpace(text.String())
}

// slug is the anchor that code hosts give a heading, which tables of contents rely on.
func slug(heading string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case unicode.IsLetter(r) || unicode.IsDigit(r) || r == '-' || r == '_':
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

type anchors map[string]int

func (a anchors) add(name string) html.Attribute {
	a[name]++
	if a[name] > 1 {
		name += "-" + strconv.Itoa(a[name]-1)
	}
	return html.Attribute{Key: "id", Val: idPrefix + name}
}

// replaceImage shows an image's description. Loading it would tell its host who reads the page.
func replaceImage(node *html.Node) {
	source := attribute(node, "src")
	description := strings.TrimSpace(attribute(node, "alt"))
	node.Data = "span"
	node.DataAtom = atom.Span
	node.Attr = []html.Attribute{{Key: "class", Val: "image"}}
	node.AppendChild(&html.Node{Type: html.TextNode, Data: cmp.Or(description, "image")})
	for above := range node.Ancestors() {
		if above.DataAtom == atom.A {
			return
		}
	}
	if target := outsideLink(source); target != "" {
		node.Data = "a"
		node.Attr = append(node.Attr, html.Attribute{Key: "href", Val: target}, userLink)
	}
}

var userLink = html.Attribute{Key: "rel", Val: "nofollow ugc"}

func outsideLink(href string) string {
	target, err := url.Parse(href)
	if err != nil || target.Scheme != "mailto" && (target.Host == "" || target.Scheme != "http" && target.Scheme != "https") {
		return ""
	}
	return href
}

func tidyLink(node *html.Node, ids anchors) {
	href := attribute(node, "href")
	name := cmp.Or(attribute(node, "id"), attribute(node, "name"))
	node.Attr = nil
	if name != "" {
		node.Attr = append(node.Attr, ids.add(slug(name)))
	}
	switch fragment, inPage := strings.CutPrefix(href, "#"); {
	case textOf(node) == "":
	case inPage:
		fragment, _ = url.PathUnescape(fragment)
		node.Attr = append(node.Attr, html.Attribute{Key: "href", Val: "#" + idPrefix + slug(fragment)})
	case outsideLink(href) != "":
		node.Attr = append(node.Attr, html.Attribute{Key: "href", Val: href}, userLink)
	}
}

package contents

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
)

// restructured turns the reStructuredText that Python's READMEs commonly use into Markdown:
// titles, lists, literal blocks, links, images and notes. Tables stay as they were typed.
type restructured struct {
	lines   []string
	out     strings.Builder
	targets map[string]string // URLs, by lower-case name
	images  map[string]string // Markdown, by the name of a substitution
	styles  []string          // of titles, in the order of their levels
	copied  int               // bytes that references have added
}

var (
	rstTarget    = regexp.MustCompile("^\\.\\. _`?([^`:]+)`?:(.*)")
	rstDirective = regexp.MustCompile(`^\.\. (?:\|([^|]+)\| +)?([\w-]+) ?::(.*)`)
	rstTable     = regexp.MustCompile(`^(\+[-=+]+\+|=+( +=+)+)$`)
	rstBullet    = regexp.MustCompile(`^([-*+]|\d+\.|#\.) +`)
	rstInline    = regexp.MustCompile(
		"``[^`]+``|(:[\\w:-]+:)?`[^`]+`_{0,2}|\\|[^| ][^|]*\\|_{0,2}|https?://[^\\s<>]+|\\b[\\w.-]*[A-Za-z0-9]_\\b|<")
)

func fromRestructured(source string) string {
	r := &restructured{targets: map[string]string{}, images: map[string]string{}}
	for line := range strings.Lines(strings.ReplaceAll(source, "\t", "    ")) {
		r.lines = append(r.lines, strings.TrimRight(line, " \n"))
	}
	// Definitions may come after their uses.
	for at := 0; at < len(r.lines); at++ {
		if line := r.line(at); strings.HasPrefix(line, ".. _") || strings.HasPrefix(line, ".. |") {
			body := r.indented(at+1, indentOf(r.lines[at]))
			if m := rstTarget.FindStringSubmatch(line); m != nil {
				r.targets[strings.ToLower(m[1])] = strings.Join(strings.Fields(m[2]+strings.Join(body, "")), "")
			} else if m := rstDirective.FindStringSubmatch(line); m != nil && m[2] == "image" {
				r.images[m[1]] = image(m[3], m[1], body)
			} else if m != nil && m[2] == "replace" {
				r.images[m[1]] = strings.TrimSpace(m[3])
			}
			at += len(body)
		}
	}
	for at := 0; at < len(r.lines); {
		at += r.block(at)
	}
	return r.out.String()
}

func (r *restructured) line(at int) string {
	if at >= len(r.lines) {
		return ""
	}
	return strings.TrimSpace(r.lines[at])
}

func indentOf(line string) int { return len(line) - len(strings.TrimLeft(line, " ")) }

// indented returns the lines from one on that are blank or deeper than an indent.
func (r *restructured) indented(from, indent int) []string {
	to := from
	for to < len(r.lines) && (r.lines[to] == "" || indentOf(r.lines[to]) > indent) {
		to++
	}
	return r.lines[from:to]
}

func isRule(line string) bool {
	return len(line) >= 3 && strings.ContainsAny(line[:1], "=-~^*#+\"'`_.") && strings.Trim(line, line[:1]) == ""
}

// block writes what starts at a line, and returns how many lines that took.
func (r *restructured) block(at int) int {
	line, end := r.line(at), at+1
	switch {
	case line == "":
		return 1
	case isRule(line) && r.line(at+1) != "" && r.line(at+2) == line:
		r.title("over"+line[:1], r.line(at+1))
		return 3
	case isRule(r.line(at + 1)):
		r.title(r.line(at + 1)[:1], line)
		return 2
	case isRule(line):
		r.out.WriteString("---\n\n")
		return 1
	case line == ".." || strings.HasPrefix(line, ".. "):
		return r.directive(at)
	}
	asTyped := rstTable.MatchString(line) || strings.HasPrefix(line, ">>> ")
	for r.line(end) != "" && (asTyped || !rstBullet.MatchString(r.line(end)) && !strings.HasPrefix(r.line(end), ".. ")) {
		end++
	}
	if asTyped {
		r.literal(r.lines[at:end])
		return end - at
	}
	text, literalFollows := strings.CutSuffix(strings.Join(strings.Fields(strings.Join(r.lines[at:end], " ")), " "), "::")
	if literalFollows && text != "" && !strings.HasSuffix(text, " ") {
		text += ":"
	}
	bullet := rstBullet.FindString(line)
	if rest, numbered := strings.CutPrefix(text, "#."); numbered {
		text = "1." + rest
	}
	if bullet != "" {
		text = strings.Repeat(" ", min(indentOf(r.lines[at]), 3)) + text
	}
	r.out.WriteString(r.inline(text) + "\n")
	if bullet == "" || !rstBullet.MatchString(r.line(end)) {
		r.out.WriteString("\n")
	}
	if literalFollows {
		body := r.indented(end, indentOf(r.lines[at])+len(bullet))
		r.literal(body)
		end += len(body)
	}
	return end - at
}

func (r *restructured) title(style, text string) {
	if !slices.Contains(r.styles, style) {
		r.styles = append(r.styles, style)
	}
	r.out.WriteString(strings.Repeat("#", min(slices.Index(r.styles, style)+1, 6)) + " " + r.inline(text) + "\n\n")
}

func (r *restructured) literal(lines []string) {
	const fence = "~~~~~~~~~~~~\n"
	margin := -1
	for _, line := range lines {
		if line != "" && (margin < 0 || indentOf(line) < margin) {
			margin = indentOf(line)
		}
	}
	if margin < 0 {
		return
	}
	var code strings.Builder
	for _, line := range lines {
		code.WriteString(line[min(margin, len(line)):] + "\n")
	}
	r.out.WriteString(fence + strings.Trim(code.String(), "\n") + "\n" + fence + "\n")
}

func (r *restructured) directive(at int) int {
	m := rstDirective.FindStringSubmatch(r.line(at))
	if m != nil && slices.Contains([]string{"note", "warning", "important", "tip", "hint", "caution", "attention", "danger"}, m[2]) {
		r.out.WriteString("**" + strings.ToUpper(m[2][:1]) + m[2][1:] + ":** " + r.inline(strings.TrimSpace(m[3])) + "\n")
		return 1 // its body is ordinary paragraphs
	}
	body := r.indented(at+1, indentOf(r.lines[at]))
	content := body
	for len(content) > 0 && strings.HasPrefix(strings.TrimSpace(content[0]), ":") {
		content = content[1:]
	}
	switch {
	case m == nil || m[1] != "": // a comment or a definition
	case m[2] == "image" || m[2] == "figure":
		r.out.WriteString(image(m[3], "", body) + "\n")
		if !strings.HasPrefix(r.line(at+1+len(body)), ".. image") {
			r.out.WriteString("\n")
		}
	default:
		r.literal(content)
	}
	return 1 + len(body)
}

func image(address, name string, options []string) string {
	given := map[string]string{}
	for _, option := range options {
		key, value, _ := strings.Cut(strings.TrimSpace(option), " ")
		given[key] = strings.TrimSpace(value)
	}
	shown := "![" + cmp.Or(given[":alt:"], name) + "](<" + strings.TrimSpace(address) + ">)"
	if target := given[":target:"]; target != "" {
		return "[" + shown + "](<" + target + ">)"
	}
	return shown
}

func (r *restructured) inline(text string) string {
	return rstInline.ReplaceAllStringFunc(text, func(markup string) string {
		replaced := r.span(markup)
		r.copied += max(len(replaced)-len(markup), 0)
		if r.copied > maxReadme {
			return markup
		}
		return replaced
	})
}

func (r *restructured) span(markup string) string {
	if r.copied > maxReadme {
		return markup
	}
	bare := strings.TrimRight(markup, "_")
	switch {
	case markup == "<":
		return "&lt;"
	case strings.HasPrefix(markup, "``") || strings.Contains(markup, "://") && markup[0] == 'h':
		return markup
	case markup[0] == '|':
		return cmp.Or(r.images[strings.Trim(bare, "|")], markup)
	case markup[0] == ':': // a role
		return bare[strings.IndexByte(bare, '`'):]
	case bare == markup:
		return markup
	}
	label, address, embedded := strings.Cut(strings.TrimSuffix(strings.Trim(bare, "`"), ">"), "<")
	label = cmp.Or(strings.TrimSpace(label), address)
	if !embedded {
		address = r.targets[strings.ToLower(label)]
	}
	switch {
	case address != "":
		return "[" + label + "](<" + strings.ReplaceAll(address, " ", "") + ">)"
	case markup[0] == '`': // a title is a target too
		return "[" + label + "](#" + slug(label) + ")"
	}
	return markup
}

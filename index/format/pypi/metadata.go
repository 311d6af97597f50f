package pypi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

// metadata is a METADATA or PKG-INFO file.
type metadata struct {
	fields map[string][]string // by lower-case name
	body   string
	cut    bool // it has more fields than are read
}

// parseMetadata reads headers as Python's email package does: they end at the first
// line that is not one. net/mail would refuse many old files.
func parseMetadata(data []byte) metadata {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if !utf8.Valid(data) {
		data, _ = charmap.ISO8859_1.NewDecoder().Bytes(data) // every byte is a letter, so it cannot fail
	}
	rest := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	m := metadata{fields: map[string][]string{}}
	for count := 0; rest != ""; count++ {
		m.cut = count > text.MostItems
		if m.cut {
			return m
		}
		end := endOfField(rest)
		key, value, found := strings.Cut(rest[:end], ":")
		if !found || key == "" || strings.ContainsFunc(key, func(c rune) bool { return c <= ' ' || c > '~' }) {
			break
		}
		key = strings.ToLower(key)
		value = strings.TrimSpace(value)
		if value != "" && (value != "UNKNOWN" || key == "name") { // distutils' word for none
			m.fields[key] = append(m.fields[key], value)
		}
		rest = rest[end:]
	}
	m.body = strings.TrimPrefix(rest, "\n")
	return m
}

// endOfField finds the first line that does not continue the one before.
func endOfField(text string) int {
	end := 0
	for line := range strings.Lines(text) {
		if end > 0 && line[0] != ' ' && line[0] != '\t' {
			break
		}
		end += len(line)
	}
	return end
}

func (m metadata) first(key string) string {
	if values := m.fields[key]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// line returns a field as one line that is fit for git.
func (m metadata) line(key string) string { return oneLine(m.first(key)) }

func (m metadata) lines(key string) []string {
	var lines []string
	for _, value := range m.fields[key] {
		lines = append(lines, oneLine(value))
	}
	return lines
}

// oneLine drops what lies beyond a length that no line of a real file has.
func oneLine(text string) string {
	const longest = 64 << 10
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "")
	}
	if strings.Contains(text, "@") {
		text = format.WithoutAddresses(text)
	}
	return strings.Join(strings.Fields(text), " ")
}

var descriptionIndent = regexp.MustCompile(`\n(?: {8}| {7}\|)`)

// Description returns the README inside a METADATA or PKG-INFO file, and its media type.
func Description(metadataFile []byte) (text, contentType string) {
	m := parseMetadata(metadataFile)
	text = m.body
	if strings.TrimSpace(text) == "" {
		text = descriptionIndent.ReplaceAllString(m.first("description"), "\n")
	}
	return text, cmp.Or(m.first("description-content-type"), "text/x-rst")
}

// manifest is what a record keeps of the first file's metadata, under the keys of PEP 566.
type manifest struct {
	Name                   string   `json:"name"` // as the project spells it
	DescriptionContentType string   `json:"description_content_type,omitempty"`
	Keywords               []string `json:"keywords,omitempty"`
	Author                 string   `json:"author,omitempty"`
	Maintainer             string   `json:"maintainer,omitempty"`
	HomePage               string   `json:"home_page,omitempty"`
	ProjectURL             []string `json:"project_url,omitempty"`
	Classifier             []string `json:"classifier,omitempty"`
	ProvidesExtra          []string `json:"provides_extra,omitempty"`
}

func describe(m metadata, fileName string) (*format.Package, error) {
	if m.cut {
		return nil, fmt.Errorf("its metadata has more than the limit of %d fields; shorten the lists in pyproject.toml", text.MostItems)
	}
	if len(m.fields["name"]) != 1 || len(m.fields["version"]) != 1 {
		return nil, errors.New("its metadata needs one Name and one Version; set both in pyproject.toml and build it again")
	}
	name := m.first("name")
	if err := checkSpelling(name); err != nil {
		return nil, err
	}
	version, err := normalVersion(m.first("version"))
	if err != nil {
		return nil, err
	}
	pkg := &format.Package{Name: Format{}.Key(name)}
	file := index.File{Name: fileName, Requires: m.line("requires-python")}
	for _, requirement := range m.fields["requires-dist"] {
		if dependency, ok := parseRequirement(requirement); ok {
			file.Dependencies = append(file.Dependencies, dependency)
		} else {
			pkg.Warnings = append(pkg.Warnings, fmt.Sprintf("Requires-Dist %.200q is not a requirement that installers read", requirement))
		}
	}
	summary := manifest{
		Name: name, DescriptionContentType: m.line("description-content-type"), Keywords: keywords(m.line("keywords")),
		Author: cmp.Or(m.line("author"), m.line("author-email")), Maintainer: cmp.Or(m.line("maintainer"), m.line("maintainer-email")),
		HomePage: m.line("home-page"), ProjectURL: m.lines("project-url"),
		Classifier: m.lines("classifier"), ProvidesExtra: m.lines("provides-extra"),
	}
	for _, classifier := range summary.Classifier {
		// The customary way to keep a package off public indexes.
		pkg.Private = pkg.Private || strings.HasPrefix(classifier, "Private ::")
	}
	pkg.Release = index.Release{Version: version, Summary: m.line("summary"), License: m.license(), Files: []index.File{file}}
	pkg.Release.Manifest, err = json.Marshal(summary)
	return pkg, err
}

func keywords(text string) []string {
	if !strings.Contains(text, ",") {
		return strings.Fields(text)
	}
	var list []string
	for keyword := range strings.SplitSeq(text, ",") {
		keyword = strings.TrimSpace(keyword)
		if keyword != "" {
			list = append(list, keyword)
		}
	}
	return list
}

// license returns a licence's name. The License field often holds its whole text.
func (m metadata) license() string {
	const longestName = 100
	if expression := m.line("license-expression"); expression != "" {
		return expression
	}
	if name := m.first("license"); name != "" && len(name) <= longestName && !strings.Contains(name, "\n") {
		return oneLine(name)
	}
	var names []string
	for _, classifier := range m.lines("classifier") {
		if strings.HasPrefix(classifier, "License :: ") {
			names = append(names, strings.TrimSpace(classifier[strings.LastIndex(classifier, "::")+2:]))
		}
	}
	return strings.Join(names, ", ")
}

var (
	requirementPattern = regexp.MustCompile(`(?s)^([A-Za-z0-9][\w.-]*)\s*(?:\[[^\]]*\])?\s*(?:@\s*\S+\s*|\(?([<>=!~\d][^;()]*)?\)?\s*)(;.*)?$`)
	extraMarker        = regexp.MustCompile(`\bextra\b`)
)

// parseRequirement reads PEP 508. The kind is "optional" for what only an extra
// needs, and "conditional" under any other marker. A URL has no range.
func parseRequirement(text string) (index.Dependency, bool) {
	parts := requirementPattern.FindStringSubmatch(text)
	if parts == nil {
		return index.Dependency{}, false
	}
	dependency := index.Dependency{Name: Format{}.Key(parts[1]), Range: strings.Join(strings.Fields(parts[2]), "")}
	if marker := parts[3]; extraMarker.MatchString(marker) {
		dependency.Kind = "optional"
	} else if marker != "" {
		dependency.Kind = "conditional"
	}
	return dependency, true
}

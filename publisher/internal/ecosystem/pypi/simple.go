package pypi

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"path"
	"strings"
	"time"

	"golang.org/x/net/html"

	"github.com/granary/granary/index"
	pypiformat "github.com/granary/granary/index/format/pypi"
	"github.com/granary/granary/publisher/internal/read/upstream"
)

// simpleFile is a file in either form of the simple API.
type simpleFile struct {
	Name        string            `json:"filename"`
	URL         string            `json:"url"`
	Hashes      map[string]string `json:"hashes"`
	Requires    upstream.Lenient  `json:"requires-python"`
	Size        int64             `json:"size"`
	Time        upstream.Lenient  `json:"upload-time"`
	Yanked      flagged           `json:"yanked"`
	Metadata    flagged           `json:"core-metadata"`
	OldMetadata flagged           `json:"dist-info-metadata"`
}

// flagged is true, or false, or a reason or digests that stand for true.
type flagged struct {
	set    bool
	reason string
	hashes map[string]string
}

func (f *flagged) UnmarshalJSON(data []byte) error {
	f.set = string(data) != "false" && string(data) != "null"
	_ = json.Unmarshal(data, &f.reason)
	_ = json.Unmarshal(data, &f.hashes) // it is at most one of them
	return nil
}

func isJSON(p upstream.Page) bool {
	return strings.Contains(p.ContentType, "json") || bytes.HasPrefix(bytes.TrimSpace(p.Body), []byte("{"))
}

func parseProject(name string, p upstream.Page) (*upstream.Document, error) {
	var project struct{ Files []simpleFile }
	if !isJSON(p) {
		project.Files = filesOfHTML(&p)
	} else if err := json.Unmarshal(p.Body, &project); err != nil || project.Files == nil {
		return nil, cmp.Or(err, errors.New("it has no list of files"))
	}
	if len(project.Files) == 0 && !bytes.Contains(bytes.ToLower(p.Body), []byte(name[:1+strings.IndexAny(name[1:]+"-", "-")])) {
		return nil, errors.New("the page neither has files nor names the project") // such as a proxy's login page
	}
	// Python yanks files and granary releases, so a version yanked in part is listed twice.
	type group struct {
		version string
		yanked  bool
	}
	groups, links := map[group]*index.Release{}, map[string]string{}
	var releases []*index.Release
	for _, listed := range project.Files {
		version := pypiformat.VersionOf(name, listed.Name)
		link := p.Link(listed.URL)
		if version == "" || link == nil || links[listed.Name] != "" || !rules.Route("files/"+name+"/"+listed.Name).Artifact {
			continue
		}
		key := group{withoutFinalZeros(version), listed.Yanked.set}
		if groups[key] == nil {
			groups[key] = &index.Release{Version: version, State: index.Live}
			releases = append(releases, groups[key])
			if key.yanked {
				groups[key].State, groups[key].Reason = index.Yanked, listed.Yanked.reason
			}
		}
		link.Fragment, link.RawFragment = "", ""
		links[listed.Name] = link.String()
		file := withDigests(index.File{Name: listed.Name, Size: max(listed.Size, 0), Requires: string(listed.Requires)}, listed.Hashes)
		file.Time, _ = time.Parse(time.RFC3339, string(listed.Time)) // zero if it has none
		groups[key].Files = append(groups[key].Files, file)
		if !listed.Metadata.set {
			listed.Metadata = listed.OldMetadata
		}
		if listed.Metadata.set && strings.HasSuffix(listed.Name, ".whl") {
			metadata := withDigests(index.File{Name: listed.Name + metadataSuffix, Role: index.Metadata, Time: file.Time}, listed.Metadata.hashes)
			link.Path += metadataSuffix
			if link.RawPath != "" {
				link.RawPath += metadataSuffix
			}
			groups[key].Files = append(groups[key].Files, metadata)
			links[metadata.Name] = link.String()
		}
	}
	return upstream.NewListing(rules, name, nil, releases, links)
}

// withoutFinalZeros makes 1.0rc1 and 1.0.0rc1, which are one version, one text.
func withoutFinalZeros(version string) string {
	numbers := strings.TrimRight(version[:len(version)-len(strings.TrimLeft(version, "0123456789.!"))], ".")
	rest := version[len(numbers):]
	for strings.HasSuffix(numbers, ".0") {
		numbers = strings.TrimSuffix(numbers, ".0")
	}
	return numbers + rest
}

func withDigests(file index.File, listed map[string]string) index.File {
	hashes := map[string]string{}
	for algorithm, digest := range listed {
		upstream.AddDigest(hashes, strings.ToLower(algorithm), digest)
	}
	file.SHA256 = index.Digest(hashes["sha256"])
	if file.SHA256 == "" {
		file.Hashes = hashes
	}
	return file
}

// eachLink visits the attributes of a page's links, and follows its <base>.
func eachLink(p *upstream.Page, visit func(attributes map[string]string)) {
	tokens := html.NewTokenizer(bytes.NewReader(p.Body))
	attributes := map[string]string{}
	for kind := tokens.Next(); kind != html.ErrorToken; kind = tokens.Next() {
		if kind != html.StartTagToken && kind != html.SelfClosingTagToken {
			continue
		}
		token := tokens.Token()
		clear(attributes)
		for _, attribute := range token.Attr {
			attributes[attribute.Key] = attribute.Val
		}
		if token.Data == "base" {
			p.URL = cmp.Or(p.Link(attributes["href"]), p.URL)
		} else if token.Data == "a" && attributes["href"] != "" {
			visit(attributes)
		}
	}
}

func filesOfHTML(p *upstream.Page) (files []simpleFile) {
	digestIn := func(text string) map[string]string {
		algorithm, digest, _ := strings.Cut(text, "=")
		return map[string]string{algorithm: digest}
	}
	eachLink(p, func(attributes map[string]string) {
		link := p.Link(attributes["href"])
		if link == nil {
			return
		}
		file := simpleFile{
			Name: path.Base(link.Path), URL: link.String(), Hashes: digestIn(link.Fragment),
			Requires: upstream.Lenient(attributes["data-requires-python"]), Time: upstream.Lenient(attributes["data-upload-time"]),
		}
		file.Yanked.reason, file.Yanked.set = attributes["data-yanked"]
		for _, name := range []string{"data-dist-info-metadata", "data-core-metadata"} {
			if value, found := attributes[name]; found {
				file.Metadata = flagged{set: value != "false", hashes: digestIn(value)}
			}
		}
		files = append(files, file)
	})
	return files
}

// parseProjects reads the list of all projects into a body of one name a line.
func parseProjects(p upstream.Page) (*upstream.Document, error) {
	var names bytes.Buffer
	add := func(name string) {
		name = rules.Key(name)
		if rules.CheckName(name) == nil {
			names.WriteString(name + "\n")
		}
	}
	if !isJSON(p) {
		eachLink(&p, func(attributes map[string]string) { add(path.Base(attributes["href"])) })
		return &upstream.Document{Body: names.Bytes()}, nil
	}
	var list struct{ Projects []struct{ Name string } }
	err := json.Unmarshal(p.Body, &list)
	for _, project := range list.Projects {
		add(project.Name)
	}
	return &upstream.Document{Body: names.Bytes()}, err
}

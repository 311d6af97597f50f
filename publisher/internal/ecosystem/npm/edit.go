package npm

import (
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	npmformat "github.com/granary/granary/index/format/npm"
)

const unpublishReason = "unpublished"

// showOwn answers with a view of the package that the caller's writes would change,
// which may be in a private index. Without one, the tree answers.
func (x *exchange) showOwn(name string, show func(*index.Record) error) error {
	record, err := x.own(name)
	if err != nil && index.CodeOf(err) != index.NotFound {
		return err
	}
	if !record.Available() || record.Owner == "" {
		return x.Read()
	}
	return show(record)
}

func (x *exchange) showForEditing(name string) error {
	return x.showOwn(name, func(record *index.Record) error {
		documents, err := rules.Documents(record, format.Site{URL: x.service.PublicURL + "/" + x.Index})
		if err == nil {
			reply(x.W, http.StatusOK, json.RawMessage(documents[0].Data))
		}
		return err
	})
}

// showForPublishing hides a public package from whoever publishes a private one of that name.
// npm would hold the new version against a stranger's, and refuse to send it.
func (x *exchange) showForPublishing(name string) error {
	// What fails here fails again when the release is sent.
	if private, _ := x.service.GoesPrivate(x.R.Context(), x.caller, x.Index, rules, name); private {
		return index.Errorf(index.NotFound, "your %s is private, and not in the index %s", name, x.Index)
	}
	return x.Read()
}

func stale(name string) error {
	return index.Errorf(index.Conflict, "%s has changed since it was read; run the command again", name)
}

// deprecate takes from an edited packument only the texts that differ.
func (x *exchange) deprecate(name string, doc *document) error {
	record, err := x.own(name)
	switch {
	case len(doc.Versions) == 0:
		return index.Errorf(index.Invalid, "the request for %s has neither a tarball nor versions; this registry has no stars", name)
	case index.CodeOf(err) == index.NotFound:
		return index.Errorf(index.NotFound, "index %s has no package %s of its own, and the request brings no tarball", x.Index, name)
	case err != nil:
		return err
	case doc.Rev != "" && doc.Rev != npmformat.Revision(record):
		return stale(name)
	}
	for version := range doc.Versions {
		if record.Release(rules, version) == nil {
			return index.Errorf(index.Invalid, "%s has no version %.200q, and the request brings no tarball for it", name, version)
		}
	}
	var ops []index.Op
	for _, release := range record.Releases {
		sent := doc.Versions[packumentKey(release)].Deprecated
		if text := textOf(sent); sent != nil && text != npmformat.Deprecation(release) {
			ops = append(ops, index.Op{Kind: index.Deprecate, Version: release.Version, Reason: text})
		}
	}
	return x.submit(name, ops...)
}

func packumentKey(release *index.Release) string {
	version, _, _ := strings.Cut(release.Version, "+")
	return version
}

// removeVersions revokes the version that an edited packument lacks. Revoking is final,
// so the packument must be current and lack no more than one, as npm's always does.
func (x *exchange) removeVersions(name, revision string, doc *document) error {
	record, err := x.own(name)
	if err != nil {
		return err
	}
	if revision != npmformat.Revision(record) {
		return stale(name)
	}
	var ops []index.Op
	for _, release := range record.Releases {
		if _, kept := doc.Versions[packumentKey(release)]; !kept && release.State != index.Revoked {
			ops = append(ops, index.Op{Kind: index.Revoke, Version: release.Version, Reason: unpublishReason})
		}
	}
	if len(ops) > 1 {
		return index.Errorf(index.Invalid, "the request would unpublish %d versions of %s; unpublish one at a time, or the whole package",
			len(ops), name)
	}
	return x.submit(name, ops...)
}

// unpublish deletes a whole package, or one tarball.
func (x *exchange) unpublish(path string) error {
	path, revision, _ := strings.Cut(path, revisionInfix)
	if err := x.admit(); err != nil {
		return unmistakable(err)
	}
	target := rules.Route(path)
	record, err := x.own(cmp.Or(target.Package, path))
	if err != nil {
		return unmistakable(err)
	}
	if !target.Artifact {
		if revision != npmformat.Revision(record) {
			return stale(record.Name)
		}
		// By name, so that a version published in the meantime stays.
		var ops []index.Op
		for _, release := range record.Releases {
			if release.State != index.Revoked {
				ops = append(ops, index.Op{Kind: index.Revoke, Version: release.Version, Reason: unpublishReason})
			}
		}
		return x.submit(record.Name, ops...)
	}
	for _, release := range record.Releases {
		if strings.HasSuffix(path, "/-/"+npmformat.TarballName(record.Name, release.Version)) {
			return x.submit(record.Name, index.Op{Kind: index.Revoke, Version: release.Version, Reason: unpublishReason})
		}
	}
	return unmistakable(index.Errorf(index.NotFound, "there is no tarball %.300s", path))
}

// unmistakable avoids 404, which `npm unpublish` reports as success.
func unmistakable(err error) error {
	if index.CodeOf(err) == index.NotFound {
		return index.Errorf(index.Forbidden, "nothing was unpublished: %w", err)
	}
	return err
}

const tagsInfix = "/dist-tags"

func (x *exchange) listTags(path string) error {
	name, found := strings.CutSuffix(path, tagsInfix)
	if !found || x.caller.Anonymous() {
		return x.Read()
	}
	return x.showOwn(name, func(record *index.Record) error {
		reply(x.W, http.StatusOK, npmformat.Tags(record))
		return nil
	})
}

// changeTag sets or removes NAME/dist-tags/TAG.
func (x *exchange) changeTag(path string) error {
	afterName := 0
	if strings.HasPrefix(path, "@") { // the name may itself end in /dist-tags
		afterName = strings.IndexByte(path, '/') + 1
	}
	name, tag, found := strings.Cut(path[afterName:], tagsInfix+"/")
	name = path[:afterName] + name
	if !found {
		return index.Errorf(index.NotFound, "this registry does not support %s %.200s", x.R.Method, x.Path)
	}
	if err := x.admit(); err != nil {
		return err
	}
	op := index.Op{Kind: index.Tag, Tags: []string{tag}}
	if x.R.Method == http.MethodDelete {
		if tag == npmformat.Latest {
			return index.Errorf(index.Invalid, "installers need the tag latest; move it with `npm dist-tag add %s@VERSION latest`", name)
		}
		return x.submit(name, op)
	}
	const longestBody = 1024
	if err := json.NewDecoder(io.LimitReader(x.R.Body, longestBody)).Decode(&op.Version); err != nil || op.Version == "" {
		return index.Errorf(index.Invalid, `the body must be a version as a JSON string, such as "1.0.0"`)
	}
	record, err := x.own(name)
	if err != nil {
		return err
	}
	if release := record.Release(rules, op.Version); release != nil && release.State == index.Yanked {
		return index.Errorf(index.Conflict, "%s %s is yanked, so no tag shows it; run `granary unyank npm:%[1]s %[2]s` first", name, op.Version)
	}
	return x.submit(name, op)
}

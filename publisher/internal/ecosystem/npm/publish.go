package npm

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/index/format"
	npmformat "github.com/granary/granary/index/format/npm"
	"github.com/granary/granary/publisher/internal/write/registry"
)

const revisionInfix = "/-rev/"

// put takes a new version, or a packument that a client has edited.
func (x *exchange) put(path string) error {
	name, revision, hasRevision := strings.Cut(path, revisionInfix)
	if err := x.admit(); err != nil {
		return err
	}
	if err := rules.CheckName(name); err != nil {
		return err
	}
	var tarball *blob.Staged
	defer func() { tarball.Discard() }()
	doc, err := readDocument(x.R.Context(), x.R.Body, func(content io.Reader) (err error) {
		tarball, err = x.service.Stage(content)
		return err
	})
	switch {
	case err != nil:
		return err
	case tarball != nil:
		return x.publish(name, doc, tarball)
	case !hasRevision:
		return x.deprecate(name, doc)
	case doc.Versions != nil:
		return unmistakable(x.removeVersions(name, revision, doc))
	default:
		return x.changeOwners(name, revision, doc)
	}
}

func (x *exchange) publish(name string, doc *document, tarball *blob.Staged) error {
	if len(doc.Versions) != 1 {
		return index.Errorf(index.Invalid, "the request describes %d versions of %s; publish one at a time", len(doc.Versions), name)
	}
	version := slices.Collect(maps.Keys(doc.Versions))[0]
	sent := doc.Versions[version]
	claims := npmformat.Claims{Access: doc.Access, GitHead: textOf(sent.GitHead)}
	for fileName, file := range doc.Attachments {
		if strings.HasSuffix(fileName, provenanceSuffix) {
			claims.Provenance = file.Data
		}
	}
	upload := registry.Upload{
		Format: rules.Name(), FileName: npmformat.TarballName(name, version), Archive: tarball, Tags: slices.Sorted(maps.Keys(doc.Tags)),
		Expect: func(pkg *format.Package) error { return sent.check(name, version, pkg) },
	}
	upload.Tags = slices.DeleteFunc(upload.Tags, func(tag string) bool { return rules.Compare(doc.Tags[tag], version) != 0 })
	var err error
	upload.Claims, err = json.Marshal(claims)
	if err != nil {
		return err
	}
	receipt, err := x.service.Publish(x.R.Context(), x.caller, x.Index, upload)
	if err == nil {
		x.done(http.StatusCreated, receipt)
	}
	return err
}

// check refuses a tarball that is not the one that the client meant to send.
func (c claimed) check(name, version string, pkg *format.Package) error {
	if pkg.Name != name || rules.Compare(pkg.Release.Version, version) != 0 {
		return index.Errorf(index.Invalid, "the request is for %s %.200s, but its tarball holds %s %s; pack it again",
			name, version, pkg.Name, pkg.Release.Version)
	}
	hashes := pkg.Release.Files[0].Hashes
	sum, _ := hex.DecodeString(hashes["sha512"])
	wrongIntegrity := strings.Contains(c.Dist.Integrity, "sha512-") &&
		!strings.Contains(c.Dist.Integrity, "sha512-"+base64.StdEncoding.EncodeToString(sum))
	if wrongIntegrity || c.Dist.Shasum != "" && !strings.EqualFold(c.Dist.Shasum, hashes["sha1"]) {
		return index.Errorf(index.Invalid, "the tarball of %s %s does not match the digest sent with it; publish it again", name, version)
	}
	return nil
}

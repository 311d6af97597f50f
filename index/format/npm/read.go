package npm

import (
	"bytes"
	"cmp"
	"crypto/sha1"
	"crypto/sha512"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/text"
)

const manifestName = "package.json"

// Claims is [format.Upload.Claims], as JSON: what a client sends beside the tarball.
type Claims struct {
	Access     string `json:"access,omitempty"` // overrides publishConfig.access, as it does in npm
	GitHead    string `json:"gitHead,omitempty"`
	Provenance string `json:"provenance,omitempty"` // a Sigstore bundle
}

// Read implements [format.Format].
func (Format) Read(upload format.Upload) (*format.Package, error) {
	var claims Claims
	if len(upload.Claims) > 0 {
		if err := json.Unmarshal(upload.Claims, &claims); err != nil {
			return nil, index.Errorf(index.Invalid, "%s: what was sent beside it is unreadable: %w", upload.Name, err)
		}
	}
	data, files, err := unpack(upload)
	if err != nil {
		return nil, err
	}
	pkg, err := describeUpload(data, files, claims)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	hashes, err := hashesOf(upload)
	if err != nil {
		return nil, err
	}
	pkg.Release.Files = []index.File{{Name: TarballName(pkg.Name, pkg.Release.Version), Hashes: hashes}}
	if claims.Provenance != "" {
		attestations, err := attest(pkg, hashes["sha512"], []byte(claims.Provenance))
		if err != nil {
			return nil, err
		}
		pkg.Derived = append(pkg.Derived, attestations)
	}
	return pkg, nil
}

// unpack returns the package.json that an installer ends up with, which is the
// last one, and the paths of all files.
func unpack(upload format.Upload) (manifest []byte, files []string, err error) {
	err = Format{}.Walk(upload, func(entry format.Entry, content io.Reader) (err error) {
		if !entry.Mode.IsRegular() {
			return nil // installers skip links
		}
		files = append(files, entry.Path)
		if entry.Path == manifestName {
			manifest, err = upload.ReadAll(entry, content)
		}
		return err
	})
	if err == nil && manifest == nil {
		err = index.Errorf(index.Invalid, "%s has no package.json in its top folder; build it with `npm pack`", upload.Name)
	}
	return manifest, files, err
}

func describeUpload(data []byte, files []string, claims Claims) (*format.Package, error) {
	decoded, badEncoding := text.Decode(manifestName, data)
	pkg := new(format.Package)
	if badEncoding != nil || bytes.IndexByte(data, 0) >= 0 {
		pkg.Warnings = append(pkg.Warnings, "package.json is not UTF-8, the only encoding that Node.js reads properly")
	}
	if badEncoding != nil {
		// Node.js does the same, and old packages have names in Latin-1.
		decoded = bytes.ToValidUTF8(data, []byte("\uFFFD"))
	}
	m, err := parseManifest(decoded)
	if err != nil {
		return nil, cmp.Or(badEncoding, err) // in Shift JIS, half a letter may be a backslash
	}
	name := strings.TrimSpace(m.text("name"))
	version := cleanVersion(m.text("version"))
	if name == "" || version == "" {
		return nil, errors.New(`package.json needs a "name" and a "version", both as strings`)
	}
	if err := checkNewName(name); err != nil {
		return nil, err
	}
	if err := (Format{}).CheckVersion(version); err != nil {
		return nil, err
	}
	access := claims.Access
	if access == "" {
		access = m.object("publishConfig").text("access")
	}
	pkg.Name = name
	pkg.Private = string(m["private"]) == "true" || access == "restricted" || access == "private"
	if _, err := hex.DecodeString(claims.GitHead); err == nil && claims.GitHead != "" && len(claims.GitHead) <= 64 && m["gitHead"] == nil {
		m["gitHead"] = encode(claims.GitHead)
	}
	m.inferFrom(files)
	pkg.Release = m.release(name, version)
	return pkg, nil
}

// inferFrom adds what npm reads off the package's folder when it publishes, and
// what installers therefore expect in a packument.
func (m manifest) inferFrom(files []string) {
	binFolder := ""
	if folder := m.object("directories").text("bin"); folder != "" && m["bin"] == nil {
		binFolder = strings.TrimSuffix(path.Clean("/"+folder), "/") + "/"
	}
	commands := map[string]string{}
	delete(m, "_hasShrinkwrap")
	for _, file := range files {
		switch {
		case file == "npm-shrinkwrap.json":
			m["_hasShrinkwrap"] = encode(true)
		case file == "binding.gyp":
			scripts := m.object("scripts")
			if string(m["gypfile"]) != "false" && scripts["install"] == nil && scripts["preinstall"] == nil {
				scripts["install"] = encode("node-gyp rebuild")
				m["scripts"] = encode(scripts)
				m["gypfile"] = encode(true)
			}
		case binFolder != "" && strings.HasPrefix("/"+file, binFolder) && !strings.Contains("/"+file, "/."):
			commands[path.Base(file)] = file
		}
	}
	if len(commands) > 0 {
		m["bin"] = encode(commands)
	}
}

func hashesOf(upload format.Upload) (map[string]string, error) {
	integrity := sha512.New()
	shasum := sha1.New()
	buffer := make([]byte, min(upload.Size+1, 64<<10))
	if _, err := io.CopyBuffer(io.MultiWriter(integrity, shasum), upload.Reader(), buffer); err != nil {
		return nil, fmt.Errorf("reading %s: %w", upload.Name, err)
	}
	return map[string]string{"sha512": hex.EncodeToString(integrity.Sum(nil)), "sha1": hex.EncodeToString(shasum.Sum(nil))}, nil
}

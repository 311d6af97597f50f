// Package sample makes small npm and Python packages, and the requests that their
// clients publish them with, for tests that need many or odd ones.
package sample

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"maps"
	"mime/multipart"
	"path"
	"slices"
	"strings"
)

// Files maps paths to contents.
type Files map[string]string

// Package is an archive. The same arguments always give the same bytes.
type Package struct {
	Name, Version string
	FileName      string
	Data          []byte
}

// must is for writes to memory.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Npm makes a tarball. Its package.json is the one in files, or a minimal one.
func Npm(name, version string, files Files) Package {
	all := Files{"package.json": fmt.Sprintf(`{"name":%q,"version":%q,"description":"A sample","license":"MIT"}`, name, version)}
	maps.Copy(all, files)
	return Package{name, version, path.Base(name) + "-" + version + ".tgz", tarGz("package/", all)}
}

// NpmBody is what `npm publish --tag TAG` sends with PUT.
func (p Package) NpmBody(tag string) []byte {
	integrity := sha512.Sum512(p.Data)
	return fmt.Appendf(nil, `{"_id":%[1]q,"name":%[1]q,"dist-tags":{%[3]q:%[2]q},"versions":{%[2]q:{"name":%[1]q,"version":%[2]q,`+
		`"description":"A sample","license":"MIT","_id":"%[1]s@%[2]s","dist":{"integrity":"sha512-%[4]s","shasum":"%[5]x",`+
		`"tarball":"http://127.0.0.1/%[1]s/-/%[1]s-%[2]s.tgz"}}},"access":null,`+
		`"_attachments":{"%[1]s-%[2]s.tgz":{"content_type":"application/octet-stream","data":"%[6]s","length":%[7]d}}}`,
		p.Name, p.Version, tag, base64.StdEncoding.EncodeToString(integrity[:]),
		sha1.Sum(p.Data), base64.StdEncoding.EncodeToString(p.Data), len(p.Data))
}

func pythonStem(name, version string) string {
	return strings.NewReplacer("-", "_", ".", "_").Replace(strings.ToLower(name)) + "-" + version
}

func metadata(name, version string, fields []string) string {
	return strings.Join(append([]string{"Metadata-Version: 2.1", "Name: " + name, "Version: " + version}, fields...), "\n") + "\n"
}

// Wheel makes a wheel for any Python 3, with more lines of metadata in fields.
func Wheel(name, version string, files Files, fields ...string) Package {
	info := pythonStem(name, version) + ".dist-info/"
	all := Files{
		info + "METADATA": metadata(name, version, fields),
		info + "WHEEL":    "Wheel-Version: 1.0\nGenerator: sample\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
	}
	maps.Copy(all, files)
	var record strings.Builder
	for _, file := range slices.Sorted(maps.Keys(all)) {
		sum := sha256.Sum256([]byte(all[file]))
		fmt.Fprintf(&record, "%s,sha256=%s,%d\n", file, base64.RawURLEncoding.EncodeToString(sum[:]), len(all[file]))
	}
	all[info+"RECORD"] = record.String() + info + "RECORD,,\n"
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, file := range slices.Sorted(maps.Keys(all)) {
		must(must(archive.Create(file)).Write([]byte(all[file])))
	}
	must(0, archive.Close())
	return Package{name, version, pythonStem(name, version) + "-py3-none-any.whl", out.Bytes()}
}

// Sdist makes a source distribution that builds into wheel with nothing installed:
// it carries the wheel, and a build backend that hands it over.
func Sdist(wheel Package, fields ...string) Package {
	stem := pythonStem(wheel.Name, wheel.Version)
	return Package{wheel.Name, wheel.Version, stem + ".tar.gz", tarGz(stem+"/", Files{
		"PKG-INFO":       metadata(wheel.Name, wheel.Version, fields),
		"pyproject.toml": "[build-system]\nrequires = []\nbuild-backend = \"backend\"\nbackend-path = [\".\"]\n",
		"backend.py": fmt.Sprintf(
			"import shutil\ndef build_wheel(folder, *args, **named):\n    shutil.copy(%[1]q, folder)\n    return %[1]q\n", wheel.FileName),
		wheel.FileName: string(wheel.Data),
	})}
}

// Form is what twine sends with POST. More holds pairs of field and value, which
// replace those of the same name.
func (p Package) Form(more ...string) (contentType string, body []byte) {
	fields := map[string]string{
		":action": "file_upload", "protocol_version": "1", "metadata_version": "2.1", "name": p.Name, "version": p.Version,
		"filetype": "sdist", "pyversion": "source", "sha256_digest": fmt.Sprintf("%x", sha256.Sum256(p.Data)),
	}
	if strings.HasSuffix(p.FileName, ".whl") {
		fields["filetype"], fields["pyversion"] = "bdist_wheel", "py3"
	}
	for pair := range slices.Chunk(more, 2) {
		fields[pair[0]] = pair[1]
	}
	var out bytes.Buffer
	form := multipart.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		must(0, form.WriteField(name, fields[name]))
	}
	must(must(form.CreateFormFile("content", p.FileName)).Write(p.Data))
	must(0, form.Close())
	return form.FormDataContentType(), out.Bytes()
}

func tarGz(top string, files Files) []byte {
	var out bytes.Buffer
	packer := must(gzip.NewWriterLevel(&out, gzip.BestSpeed))
	archive := tar.NewWriter(packer)
	for _, file := range slices.Sorted(maps.Keys(files)) {
		must(0, archive.WriteHeader(&tar.Header{Name: top + file, Mode: 0o644, Size: int64(len(files[file]))}))
		must(archive.Write([]byte(files[file])))
	}
	must(0, archive.Close())
	must(0, packer.Close())
	return out.Bytes()
}

package pypi

import (
	"cmp"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

const (
	wheelSuffix      = ".whl"
	tarSuffix        = ".tar.gz"
	zipSuffix        = ".zip"
	metadataSuffix   = ".metadata"
	provenanceSuffix = ".provenance"
	maxFileNameBytes = 255 - len(provenanceSuffix)
)

var (
	fileNamePattern = regexp.MustCompile(`^[A-Za-z0-9][\w.+!-]*\.(?:whl|tar\.gz|zip)$`)
	wheelPattern    = regexp.MustCompile(`^([^-]+)-([^-]+)(?:-\d[^-]*)?(?:-[\w.]+){3}\.whl$`)
)

// Read implements [format.Format]. The upload's claims, if any, are the JSON list
// of PEP 740 attestations that an uploader sends.
func (f Format) Read(upload format.Upload) (*format.Package, error) {
	if len(upload.Name) > maxFileNameBytes || !fileNamePattern.MatchString(upload.Name) {
		return nil, index.Errorf(index.Invalid,
			"%.300q is not named like a wheel or source distribution; "+
				"keep the name that the build gave it, such as demo-1.0-py3-none-any.whl or demo-1.0.tar.gz", upload.Name)
	}
	wheel, find := strings.HasSuffix(upload.Name, wheelSuffix), sourceMetadata
	if wheel {
		find = wheelMetadata
	}
	data, err := find(upload)
	if err != nil {
		return nil, err
	}
	pkg, err := describe(parseMetadata(data), upload.Name)
	if err != nil {
		return nil, index.Errorf(index.Invalid, "%s: %w", upload.Name, err)
	}
	if !f.isNamedFor(upload.Name, pkg.Name, pkg.Release.Version) {
		return nil, index.Errorf(index.Invalid, "%s holds %s %s, and installers go by the file's name; build it again and do not rename it",
			upload.Name, pkg.Name, pkg.Release.Version)
	}
	if wheel {
		pkg.Derived = append(pkg.Derived, format.Derived{Name: upload.Name + metadataSuffix, Role: index.Metadata, Data: data})
	}
	if len(upload.Claims) > 0 {
		provenance, err := attest(upload)
		if err != nil {
			return nil, err
		}
		pkg.Derived = append(pkg.Derived, provenance...)
	}
	return pkg, nil
}

// isNamedFor reports whether a file's name spells a project and version.
func (f Format) isNamedFor(fileName, project, version string) bool {
	spelled := VersionOf(project, fileName)
	return spelled != "" && f.Compare(spelled, version) == 0
}

// VersionOf returns the version, in normal form, that the name of a project's
// wheel or source distribution spells. It is "" if the name is not one of those.
func VersionOf(project, fileName string) string {
	key := Format{}.Key(project)
	if parts := wheelPattern.FindStringSubmatch(fileName); parts != nil && (Format{}).Key(parts[1]) == key {
		// Old tools wrote '_' for every '-' in a version, and for '+' and '!' too.
		for _, underscore := range []string{"-", "+", "!"} {
			if version, err := normalVersion(strings.Replace(parts[2], "_", underscore, 1)); err == nil {
				return version
			}
		}
	}
	stem, ok := strings.CutSuffix(fileName, tarSuffix)
	if !ok {
		stem, ok = strings.CutSuffix(fileName, zipSuffix)
	}
	// In old source distributions both the name and the version may have dashes.
	for i := 0; ok && i < len(stem); i++ {
		if stem[i] == '-' && (Format{}).Key(stem[:i]) == key {
			version, _ := normalVersion(stem[i+1:])
			return version
		}
	}
	return ""
}

func sourceMetadata(upload format.Upload) (data []byte, err error) {
	err = Format{}.Walk(upload, func(entry format.Entry, content io.Reader) (err error) {
		if entry.Path == "PKG-INFO" && entry.Mode.IsRegular() {
			data, err = upload.ReadAll(entry, content)
		}
		if err != nil {
			return err
		}
		return drain(upload, content)
	})
	if err == nil && data == nil {
		err = index.Errorf(index.Invalid,
			"%s has no PKG-INFO in its top folder, so it is no Python source distribution; build one with `python -m build`", upload.Name)
	}
	return data, err
}

func wheelMetadata(upload format.Upload) (data []byte, err error) {
	refuse := func(why string) error {
		return index.Errorf(index.Invalid, "%s %s; build it again with `python -m build`", upload.Name, why)
	}
	infoFolder, hasWheelFile := "", false
	err = upload.WalkZip(func(entry format.Entry, content io.Reader) (err error) {
		folder, file, _ := strings.Cut(entry.Path, "/")
		switch {
		case !strings.HasSuffix(folder, ".dist-info"):
		case infoFolder != "" && folder != infoFolder:
			return refuse("has two .dist-info folders, " + infoFolder + " and " + folder)
		case file == "METADATA" && data != nil:
			return refuse("has METADATA twice, and installers differ in which they read")
		case file == "METADATA":
			infoFolder = folder
			data, err = upload.ReadAll(entry, content)
		default:
			infoFolder, hasWheelFile = folder, hasWheelFile || file == "WHEEL"
		}
		if err != nil {
			return err
		}
		return drain(upload, content)
	})
	if err == nil && (data == nil || !hasWheelFile) {
		err = refuse("has no .dist-info folder with METADATA and WHEEL")
	}
	return data, err
}

// drain reads to the end of an entry, where a zip archive checks its checksum.
func drain(upload format.Upload, content io.Reader) error {
	_, err := io.Copy(io.Discard, content)
	if err != nil && index.CodeOf(err) == "" {
		return index.Errorf(index.Invalid, "%s is damaged (%w); build it again", upload.Name, err)
	}
	return err
}

// Slot names what a file is to its release, which has one of each: the source distribution,
// or the wheel for a build and a set of tags.
func (Format) Slot(fileName string) string {
	if !wheelPattern.MatchString(fileName) {
		return "source distribution"
	}
	parts := strings.Split(strings.ToLower(strings.TrimSuffix(fileName, wheelSuffix)), "-")[2:]
	tags := parts[len(parts)-3:]
	for i, set := range tags {
		tags[i] = strings.Join(slices.Compact(slices.Sorted(strings.SplitSeq(set, "."))), ".")
	}
	if len(parts) > len(tags) { // installers read a build's digits as a number
		digits := len(parts[0]) - len(strings.TrimLeft(parts[0], "0123456789"))
		parts[0] = cmp.Or(strings.TrimLeft(parts[0][:digits], "0"), "0") + parts[0][digits:]
	}
	return "wheel for " + strings.Join(parts, "-")
}

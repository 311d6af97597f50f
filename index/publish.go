package index

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxFilesPerRelease = 2000
	maxFileNameBytes   = 255
	maxVersionBytes    = 128
)

func (e *edit) publish() error {
	release, err := e.incoming()
	if err != nil {
		return err
	}
	i, exists := e.record.search(e.rules, release.Version)
	if !exists {
		e.record.Releases = slices.Insert(e.record.Releases, i, release)
		e.changed = true
		if err := e.checkNewFiles(nil, release); err != nil {
			return err
		}
		return e.tag()
	}
	if _, err := e.unrevoked(); err != nil {
		return err
	}
	old := e.record.Releases[i]
	if e.rules.AddsFiles() || e.Settings().Partial() {
		release, err = e.addFiles(old, release.Files)
	} else if !sameArchives(old, release) {
		err = e.overwrite(old.Version)
		old = nil
	}
	if err != nil || !e.changed {
		return err
	}
	e.record.Releases[i] = release
	if err := e.checkNewFiles(old, release); err != nil {
		return err
	}
	return e.tag()
}

// incoming checks the operation's release and stamps a copy of it.
func (e *edit) incoming() (*Release, error) {
	op := e.op
	if op.Release == nil || len(op.Release.Files) == 0 || e.rules.Compare(op.Release.Version, op.Version) != 0 {
		return nil, Errorf(Invalid, "%s: the release is missing, has no files, or is of another version", op)
	}
	release := *op.Release
	if len(release.Version) > maxVersionBytes {
		return nil, Errorf(Invalid, "%s: a version may have at most %d bytes", op.Name, maxVersionBytes)
	}
	if err := e.rules.CheckVersion(release.Version); err != nil {
		return nil, err
	}
	if !release.isText() {
		return nil, Errorf(Invalid, "%s: its manifest is not well-formed UTF-8 text; save it as UTF-8", op)
	}
	release.State = Live
	release.Reason = ""
	release.Deprecated = ""
	release.Files = slices.Clone(release.Files)
	for i := range release.Files {
		file := &release.Files[i]
		if !validFileName(file.Name) || !file.SHA256.Valid() || file.Size < 0 || release.File(file.Name) != file {
			return nil, Errorf(Invalid, "%s: the file %q needs a plain name of its own, a size and a SHA-256", op, file.Name)
		}
		if err := checkSignatureForms(file.Signatures); err != nil {
			return nil, fmt.Errorf("%s: %w", file.Name, err)
		}
		// A cache keeps upstream's time, which cooldowns go by.
		if file.Time.IsZero() || !e.Settings().Partial() {
			file.Time = e.time
		}
		file.Time = file.Time.UTC()
		file.Serial = e.serial
		file.Publisher = op.By
		file.Evicted = false
	}
	return &release, e.checkFileCount(&release)
}

// isText guards replay: JSON would store broken UTF-8 as other text than it was given.
func (r *Release) isText() bool {
	texts := []string{r.Summary, r.License, r.Compiler, r.Platform}
	dependencies := slices.Clone(r.Dependencies)
	for _, file := range r.Files {
		texts = append(texts, file.Name, file.Requires)
		dependencies = append(dependencies, file.Dependencies...)
	}
	for _, d := range dependencies {
		texts = append(texts, d.Name, d.Range, d.Kind)
	}
	return utf8.ValidString(strings.Join(texts, " ")) &&
		(len(r.Manifest) == 0 || utf8.Valid(r.Manifest) && json.Valid(r.Manifest))
}

func validFileName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= maxFileNameBytes &&
		!strings.ContainsAny(name, `/\`) && !strings.ContainsFunc(name, unicode.IsControl)
}

func (e *edit) checkFileCount(release *Release) error {
	if len(release.Files) > maxFilesPerRelease {
		return Errorf(TooLarge, "%s: a release may have at most %d files", e.op, maxFilesPerRelease)
	}
	return nil
}

func (e *edit) addFiles(old *Release, files []File) (*Release, error) {
	next := *old
	next.Files = slices.Clone(old.Files)
	for _, file := range files {
		// Names that differ only in case would be one file on some disks.
		present := next.find(func(f File) bool { return strings.EqualFold(f.Name, file.Name) })
		switch {
		case present == nil:
			next.Files = append(next.Files, file)
			e.changed = true
		case present.Name != file.Name:
			return nil, Errorf(Conflict, "%s already exists as %s; use that spelling", file.Name, present.Name)
		case !sameContent(*present, file):
			if err := e.overwrite(file.Name); err != nil {
				return nil, err
			}
			*present = file
		case present.Evicted:
			present.Evicted, e.changed = false, true
		}
	}
	return &next, e.checkFileCount(&next)
}

// overwrite allows other bytes under a used name, in a volatile index only.
func (e *edit) overwrite(what string) error {
	if !e.Settings().Volatile {
		hint := ""
		if what != e.op.Version && e.rules.Compare(what, e.op.Version) == 0 {
			hint = " (" + e.op.Version + " is the same version)"
		}
		return Errorf(Conflict, "%s %s already exists with different content%s, and a released file never changes; publish a new version",
			e.record.Name, what, hint)
	}
	if e.publishedInThisCommit() {
		return ErrNextCommit
	}
	e.changed = true
	return nil
}

func sameArchives(a, b *Release) bool {
	archives := func(r *Release) []File {
		return slices.DeleteFunc(slices.Clone(r.Files), func(f File) bool { return f.Role != Archive })
	}
	return slices.EqualFunc(archives(a), archives(b), sameContent)
}

func sameContent(a, b File) bool {
	return a.SHA256 == b.SHA256 || a.Content != "" && a.Content == b.Content
}

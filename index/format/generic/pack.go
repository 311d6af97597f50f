package generic

import (
	"archive/tar"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/internal/manifest"
	"github.com/granary/granary/index/internal/sources"
)

// neverPacked is what belongs to one checkout, at any depth.
var neverPacked = []string{".git", "granary_packages", "granary.lock"}

// Manifest implements [format.Packer].
func (Format) Manifest() string { return manifest.GenericFile }

// Pack implements [format.Packer]. It leaves out what the project's .gitignore
// files list, and keeps of a file's metadata only whether it is executable.
func (f Format) Pack(project fs.FS, version string, archive io.Writer) (format.Packed, error) {
	data, err := fs.ReadFile(project, manifest.GenericFile)
	if err != nil {
		return format.Packed{}, err
	}
	pkg, err := f.describe(manifest.GenericFile, data)
	if err != nil {
		return format.Packed{}, err
	}
	if err := manifest.CheckTag(manifest.GenericFile, pkg.Release.Version, version); err != nil {
		return format.Packed{}, err
	}
	return format.Packed{FileName: pkg.Release.Files[0].Name}, sources.Compress(archive, func(stream io.Writer) error {
		p := packer{project: project, archive: tar.NewWriter(stream), paths: pathSet{}}
		if err := sources.Walk(project, manifest.GenericFile, p.add); err != nil {
			return err
		}
		return p.archive.Close()
	})
}

type packer struct {
	project fs.FS
	archive *tar.Writer
	paths   pathSet
}

func (p packer) add(name string, entry fs.DirEntry) error {
	if slices.Contains(neverPacked, entry.Name()) {
		return fs.SkipDir
	}
	if entry.IsDir() {
		return nil
	}
	info, err := entry.Info()
	if err != nil {
		return err
	}
	if err := p.paths.add(format.Entry{Path: name, Mode: info.Mode()}); err != nil {
		return err
	}
	header := &tar.Header{Name: name, Size: info.Size(), Mode: 0o644, ModTime: time.Unix(0, 0), Format: tar.FormatPAX}
	if info.Mode()&0o100 != 0 {
		header.Mode = 0o755
	}
	file, err := p.project.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	err = p.archive.WriteHeader(header)
	if err == nil {
		_, err = io.Copy(p.archive, file)
	}
	if err != nil {
		return fmt.Errorf("packing %s: %w", name, err)
	}
	return nil
}

// Command release builds granary's release archives and their checksums:
//
//	go run ./cmd/internal/release -version v1.0.0
//
// The same sources and Go version give the same bytes.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing/fstest"
	"time"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

// stamp is the time of every file in an archive.
var stamp = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func main() {
	version := flag.String("version", "", "the release's version (default from `git describe`)")
	out := flag.String("out", "dist", "the folder for the archives")
	targets := flag.String("targets", allTargets, "the systems to build for")
	flag.Parse()
	if err := run(*version, *out, strings.Split(*targets, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func run(version, out string, targets []string) error {
	if version == "" {
		described, _ := exec.Command("git", "describe", "--tags", "--always", "--dirty").Output()
		version = strings.TrimSpace(string(described))
	}
	if !regexp.MustCompile(`^[\w.+-]+$`).MatchString(version) {
		return errors.New("give a version such as -version v1.0.0")
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, target := range targets {
		name, data, err := archive(version, target)
		if err == nil {
			err = os.WriteFile(filepath.Join(out, name), data, 0o644)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		fmt.Println(filepath.Join(out, name))
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(data), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

func archive(version, target string) (name string, data []byte, err error) {
	system, architecture, _ := strings.Cut(target, "/")
	top, program := "granary-"+version+"-"+system+"-"+architecture, "granary"
	if system == "windows" {
		program += ".exe"
	}
	files, err := manual(top)
	if err != nil {
		return "", nil, err
	}
	binary, err := build(version, system, architecture)
	if err != nil {
		return "", nil, err
	}
	files[top+"/"+program] = &fstest.MapFile{Data: binary, Mode: 0o755, ModTime: stamp}
	var out bytes.Buffer
	if system == "windows" {
		writer := zip.NewWriter(&out)
		err = writer.AddFS(files)
		err = errors.Join(err, writer.Close())
		return top + ".zip", out.Bytes(), err
	}
	err = writeTarGz(&out, files)
	return top + ".tar.gz", out.Bytes(), err
}

func writeTarGz(out io.Writer, files fs.FS) error {
	compressor := gzip.NewWriter(out)
	writer := tar.NewWriter(compressor)
	if err := writer.AddFS(files); err != nil {
		return err
	}
	if err := writer.Close(); err != nil {
		return err
	}
	return compressor.Close()
}

// manual returns the documents that ship beside the binary, under the folder top.
func manual(top string) (fstest.MapFS, error) {
	folder := &fstest.MapFile{Mode: fs.ModeDir | 0o755, ModTime: stamp}
	files := fstest.MapFS{top: folder}
	var err error
	for _, root := range []string{"README.md", "policy.toml", "docs"} {
		err = errors.Join(err, fs.WalkDir(os.DirFS("."), root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				files[top+"/"+path] = folder
				return err
			}
			data, err := os.ReadFile(path)
			files[top+"/"+path] = &fstest.MapFile{Data: data, Mode: 0o644, ModTime: stamp}
			return err
		}))
	}
	if err != nil {
		return nil, fmt.Errorf("run this at the top of the checkout: %w", err)
	}
	return files, nil
}

func build(version, system, architecture string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "granary-release-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "granary")
	command := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", binary,
		"-ldflags=-s -w -X github.com/granary/granary/publisher.release="+version, "./cmd/granary")
	command.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+architecture)
	command.Stderr = os.Stderr
	if err := command.Run(); err != nil {
		return nil, err
	}
	return os.ReadFile(binary)
}

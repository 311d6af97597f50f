package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/signer"
)

// memory is the folder of what a client has come to trust:
//
//	pins/REGISTRY.json                         the root trusted at a URL or folder
//	trust/FINGERPRINT/next.json                the root that followed that one
//	trust/FINGERPRINT/heads/INDEX/SERIAL.json  the newest head under that root
//
// Heads are filed by root, not by URL, so one mirror cannot roll back what another
// showed. Each has a name of its own, so racing processes cannot lower the newest.
type memory string

func (m memory) pinPath(location string) string {
	return filepath.Join(string(m), "pins", index.FileName(strings.Replace(location, "://", "_", 1))+".json")
}

func (m memory) nextPath(root *signer.Root) string {
	return filepath.Join(string(m), "trust", root.Fingerprint(), "next.json")
}

func (m memory) headsPath(root *signer.Root, indexName string) string {
	return filepath.Join(string(m), "trust", root.Fingerprint(), "heads", indexName)
}

func damaged(path string, cause error) error {
	return index.Errorf(index.Untrusted, "%s is damaged (%w); delete it to trust the registry afresh", path, cause)
}

// readRoot returns nil for an absent file.
func readRoot(path string, parse func([]byte) (*signer.Root, error)) (*signer.Root, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	root, err := parse(data)
	if err != nil {
		return nil, damaged(path, err)
	}
	return root, nil
}

// roots returns anchor and the roots known to follow it.
func (m memory) roots(anchor *signer.Root) ([]*signer.Root, error) {
	roots := []*signer.Root{anchor}
	for {
		last := roots[len(roots)-1]
		next, err := readRoot(m.nextPath(last), last.Next)
		if next == nil {
			return roots, err
		}
		roots = append(roots, next)
	}
}

// head returns the newest head of an index under any of roots, or nil.
func (m memory) head(roots []*signer.Root, indexName string) (*index.Head, error) {
	for _, root := range slices.Backward(roots) {
		if head, err := m.headUnder(root, indexName); head != nil || err != nil {
			return head, err
		}
	}
	return nil, nil
}

func (m memory) headUnder(root *signer.Root, indexName string) (*index.Head, error) {
	dir := m.headsPath(root, indexName)
	for vanished := int64(0); ; {
		serials, err := serialsIn(dir)
		if len(serials) == 0 {
			return nil, err
		}
		newest := slices.Max(serials)
		path := headFile(dir, newest)
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) && newest != vanished {
			vanished = newest // another process has just stored a newer one
			continue
		}
		if err != nil {
			return nil, err
		}
		head, err := index.ParseHead(data)
		if err == nil {
			err = head.Verify(root)
		}
		if err == nil && head.Index != indexName {
			err = fmt.Errorf("it is the head of %s", head.Index)
		}
		if err != nil {
			return nil, damaged(path, err)
		}
		return head, nil
	}
}

func headFile(dir string, serial int64) string {
	return filepath.Join(dir, strconv.FormatInt(serial, 10)+".json")
}

func serialsIn(dir string) ([]int64, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var serials []int64
	for _, entry := range entries {
		if serial, err := strconv.ParseInt(strings.TrimSuffix(entry.Name(), ".json"), 10, 64); err == nil {
			serials = append(serials, serial)
		}
	}
	return serials, err
}

func (m memory) keepHead(root *signer.Root, head *index.Head) error {
	dir := m.headsPath(root, head.Index)
	if err := keep(headFile(dir, head.Serial), head.Bytes()); err != nil {
		return err
	}
	serials, err := serialsIn(dir)
	for _, serial := range serials {
		if serial < head.Serial {
			_ = os.Remove(headFile(dir, serial)) // only wastes space
		}
	}
	return err
}

func keep(path string, data []byte) error {
	err := disk.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = disk.WriteFile(path, data, 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot remember what was verified (%w); set GRANARY_HOME to a folder that can be written", err)
	}
	return nil
}

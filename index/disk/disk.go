// Package disk is the one place where granary makes files durable: write a
// temporary file, sync it, rename it, sync its folder.
package disk

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
)

// TempPrefix starts the name of every file that is still being written.
const TempPrefix = ".tmp-"

// WriteFile replaces a file whole. On return it survives power loss.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	temp, err := WriteTemp(filepath.Dir(path), data, perm)
	if err != nil {
		return err
	}
	if err := Rename(temp, path); err != nil {
		_ = os.Remove(temp) // the first error matters
		return err
	}
	return nil
}

// TempName returns a path in dir for a file that is still being written.
func TempName(dir string) string {
	return filepath.Join(dir, TempPrefix+strconv.FormatUint(rand.Uint64(), 36))
}

// CreateTemp makes a temporary file in dir.
func CreateTemp(dir string, perm fs.FileMode) (*os.File, error) {
	return os.OpenFile(TempName(dir), os.O_RDWR|os.O_CREATE|os.O_EXCL|plainOpen, perm)
}

// WriteTemp writes and syncs a temporary file in dir, and returns its path.
func WriteTemp(dir string, data []byte, perm fs.FileMode) (string, error) {
	file, err := CreateTemp(dir, perm)
	if err != nil {
		return "", err
	}
	_, err = file.Write(data)
	if err == nil {
		err = file.Sync()
	}
	err = errors.Join(err, file.Close())
	if err != nil {
		_ = os.Remove(file.Name()) // the first error matters
		return "", err
	}
	return file.Name(), nil
}

// Rename moves a synced file or folder into place, durably.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(to))
}

// Remove deletes a file, durably. An absent file is no error.
func Remove(path string) error {
	if err := os.Remove(path); err != nil {
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes a folder's entries durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // folders cannot be synced there; NTFS journals renames in order
	}
	folder, err := os.OpenFile(dir, os.O_RDONLY|plainOpen, 0)
	if err != nil {
		return err
	}
	err = folder.Sync()
	return errors.Join(err, folder.Close())
}

// MkdirAll makes a folder and its parents, durably.
func MkdirAll(dir string, perm fs.FileMode) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(parent, perm); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, perm); err != nil {
		return err
	}
	return SyncDir(parent)
}

// MkdirApart is [MkdirAll] for a folder that will gain many files, under one that exists.
// Without a journal, ext4 creates a file only after stepping over every inode lately freed
// near its folder, which can take twenty times as long as the rest. So the folder is placed
// at random: ext4 goes by the name that it is made under.
func MkdirApart(dir string, perm fs.FileMode) error {
	if _, err := os.Lstat(dir); err == nil {
		return MkdirAll(dir, perm)
	}
	spread(filepath.Dir(dir))
	temp := TempName(filepath.Dir(dir))
	if err := os.Mkdir(temp, perm); err != nil {
		return err
	}
	return Rename(temp, dir)
}

// RemoveTemps deletes what a crash left half written in dir.
func RemoveTemps(dir string) {
	entries, _ := os.ReadDir(dir) // leftovers only waste space
	for _, entry := range entries {
		if ok, _ := filepath.Match(TempPrefix+"*", entry.Name()); ok {
			_ = os.RemoveAll(filepath.Join(dir, entry.Name()))
		}
	}
}

// Vault is a folder that only its owner can read. It implements signer.Vault.
type Vault string

// Read returns a file's content.
func (v Vault) Read(name string) ([]byte, error) { return os.ReadFile(filepath.Join(string(v), name)) }

// Write replaces a file, durably.
func (v Vault) Write(name string, data []byte) error {
	if err := MkdirAll(string(v), 0o700); err != nil {
		return err
	}
	return WriteFile(filepath.Join(string(v), name), data, 0o600)
}

// Remove deletes a file, durably.
func (v Vault) Remove(name string) error { return Remove(filepath.Join(string(v), name)) }

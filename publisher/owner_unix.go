//go:build unix

package publisher

import (
	"os"

	"golang.org/x/sys/unix"
)

func ownedByCaller(path string) bool {
	var info unix.Stat_t
	return unix.Stat(path, &info) != nil || int(info.Uid) == os.Geteuid()
}

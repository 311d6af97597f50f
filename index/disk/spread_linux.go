package disk

import "golang.org/x/sys/unix"

// spread has the folders later made in dir placed far from each other, as `chattr +T` does.
func spread(dir string) {
	const topOfHierarchy = 0x20000 // FS_TOPDIR_FL
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	if flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS); err == nil && flags&topOfHierarchy == 0 {
		_ = unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(flags|topOfHierarchy)) // only a hint
	}
	_ = unix.Close(fd)
}

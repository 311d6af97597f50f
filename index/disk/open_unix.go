//go:build unix

package disk

import "syscall"

// plainOpen means nothing to a file on disk, and spares Go four system calls that set one up for polling.
const plainOpen = syscall.O_NONBLOCK

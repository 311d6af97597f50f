//go:build linux || darwin

package fair

import (
	"math"
	"net"

	"golang.org/x/sys/unix"
)

func descriptorLimit() int {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

// limitUnsent keeps the kernel from buffering megabytes for a reader that takes nothing, which
// would cost memory and hide its pace.
func limitUnsent(connection net.Conn) {
	tcp, isTCP := connection.(*net.TCPConn)
	if !isTCP {
		return
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(socket uintptr) { // without it, only the buffer is larger
		_ = unix.SetsockoptInt(int(socket), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, readStep)
	})
}

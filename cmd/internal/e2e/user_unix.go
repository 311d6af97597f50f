//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"syscall"
)

// leaveRoot makes a command of root's run as nobody, who is given its folder.
func leaveRoot(command *exec.Cmd, dir string) error {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return nil
	}
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return os.Chown(dir, nobody, nobody)
}

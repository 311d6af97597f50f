package e2e

import "os/exec"

func leaveRoot(*exec.Cmd, string) error { return nil }

//go:build unix

package hook

import (
	"os/exec"
	"syscall"
)

// endWithChildren gives the command a process group of its own, and ends all of that.
func endWithChildren(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
}

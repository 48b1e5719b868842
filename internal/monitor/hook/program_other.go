//go:build !unix

package hook

import "os/exec"

// endWithChildren leaves it at the program itself, since there are no process groups to end.
func endWithChildren(*exec.Cmd) {}

package testnode

import (
	"os/exec"
	"syscall"
)

// dieWithParent covers a test run that panics or times out, which skips the clean-up.
func dieWithParent(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
}

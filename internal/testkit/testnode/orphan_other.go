//go:build !linux

package testnode

import "os/exec"

func dieWithParent(*exec.Cmd) {}

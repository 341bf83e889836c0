package localdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// host is the part of a server that depends on the operating system. Here the server listens on
// loopback and asks for a password that is kept in the owner's folder.
type host struct {
	temporary           bool
	process             *os.Process
	dir, port, password string
	lock                windows.Handle
}

// joinJob puts this process, and so its children, in a job that Windows ends with it.
var joinJob = sync.OnceValue(func() error {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err != nil {
		return err
	}
	return windows.AssignProcessToJobObject(job, windows.CurrentProcess())
})

func claim(ctx context.Context, dir string, temporary bool) (*host, error) {
	h := &host{dir: dir, temporary: temporary}
	if err := errors.Join(joinJob(), os.MkdirAll(filepath.Join(dir, clusterDir), 0o700)); err != nil {
		return nil, err
	}
	name, err := windows.UTF16PtrFromString(filepath.Join(dir, "postgres.lock"))
	if err != nil {
		return nil, err
	}
	err = waitForLock(ctx, dir, func() bool {
		const unshared = 0
		h.lock, err = windows.CreateFile(name, windows.GENERIC_WRITE, unshared, nil, windows.OPEN_ALWAYS, 0, 0)
		return err == nil
	})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(h.loadPassword(), h.choosePort()); err != nil {
		return nil, errors.Join(err, h.release())
	}
	return h, nil
}

func (h *host) loadPassword() error {
	stored, err := os.ReadFile(h.inCluster("password"))
	if errors.Is(err, fs.ErrNotExist) {
		stored = []byte(rand.Text())
		err = os.WriteFile(h.inCluster("password"), stored, 0o600)
	}
	h.password = string(stored)
	return err
}

func (h *host) choosePort() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	_, h.port, _ = net.SplitHostPort(listener.Addr().String())
	return listener.Close()
}

func (h *host) inCluster(name string) string { return filepath.Join(h.dir, clusterDir, name) }

func (h *host) authArgs() []string {
	return []string{"--auth=scram-sha-256", "--pwfile", h.inCluster("password")}
}

func (h *host) listenSettings() []string {
	return []string{"listen_addresses=127.0.0.1", "port=" + h.port}
}

func (h *host) address() url.Values {
	return url.Values{"host": {"127.0.0.1"}, "port": {h.port}, "password": {h.password}}
}

func (h *host) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = environment()
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP}
	return cmd
}

// launch goes through pg_ctl, which drops the administrator's rights that PostgreSQL refuses.
func (h *host) launch(install installation, settings []string, log *os.File) (<-chan struct{}, error) {
	cmd := h.command(context.Background(), install.tool("pg_ctl"),
		"start", "-w", "-D", h.inCluster(dataDir), "-o", "-c "+strings.Join(settings, " -c "))
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Run(); err != nil {
		return nil, err
	}
	pidFile, err := os.ReadFile(filepath.Join(h.inCluster(dataDir), "postmaster.pid"))
	if err != nil {
		return nil, err
	}
	first, _, _ := strings.Cut(string(pidFile), "\n")
	pid, err := strconv.Atoi(strings.TrimSpace(first))
	if err != nil {
		return nil, err
	}
	process, err := os.FindProcess(pid)
	if err != nil {
		return nil, err
	}
	h.process = process
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_, _ = process.Wait() // the log says why
	}()
	return exited, nil
}

func (h *host) signal(install installation, immediate bool) error {
	mode := "fast"
	if immediate {
		mode = "immediate"
	}
	cmd := h.command(context.Background(), install.tool("pg_ctl"), "stop", "-D", h.inCluster(dataDir), "-m", mode)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

func (h *host) release() error {
	if h.lock == windows.InvalidHandle {
		return nil
	}
	err := windows.CloseHandle(h.lock)
	h.lock = windows.InvalidHandle
	if h.temporary {
		err = errors.Join(err, os.RemoveAll(h.dir))
	}
	return err
}

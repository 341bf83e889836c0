//go:build unix

package localdb

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"syscall"
)

// host is the part of a server that depends on the operating system. Here the server listens on a
// Unix socket in a folder that only the owner can enter.
type host struct {
	temporary bool
	process   *os.Process
	// account is whom PostgreSQL runs as when we are root, which it refuses to be.
	account *syscall.Credential
	// cluster and sockets are the paths by which PostgreSQL knows its folders.
	cluster, sockets string
	socketDir        string
	handedOver       []*os.File
	watchdog         *exec.Cmd
	lifeline         io.WriteCloser
}

// watchdogScript reads the postmaster's current id, or an empty line, until its input closes,
// which happens even if we are killed. It then stops the server and removes the folders named
// after the first argument, the postmaster's pid file. It holds the folder's lock until then.
const watchdogScript = `
trap '' HUP INT TERM
while read -r line; do pid=$line; done
if [ -n "$pid" ] && kill -INT "$pid"; then
	tries=0
	while [ -e "$1" ] && [ $((tries += 1)) -lt 600 ]; do sleep 0.05; done
fi
shift
rm -rf "$@"`

// A socket's path is limited to about 100 bytes, and its folder is written in lists and URLs.
var fitsSocket = regexp.MustCompile(`^[\w./-]{1,80}$`)

func claim(ctx context.Context, dir string, temporary bool) (*host, error) {
	lock, err := os.OpenFile(filepath.Join(dir, "postgres.lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = lock.Close() }()
	err = waitForLock(ctx, dir, func() bool {
		return syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil
	})
	if err != nil {
		return nil, err
	}

	h := &host{temporary: temporary, socketDir: filepath.Join(dir, "socket")}
	if h.account, err = unprivilegedAccount(); err != nil {
		return nil, err
	}
	var litter []string
	if temporary {
		litter = append(litter, dir)
	}
	if !fitsSocket.MatchString(h.socketDir) {
		short, err := os.MkdirTemp("/tmp", "sealpost-socket-")
		if err != nil {
			return nil, err
		}
		litter, h.socketDir = append(litter, short), filepath.Join(short, "socket")
	}
	if err = h.startWatchdog(lock, filepath.Join(dir, clusterDir, dataDir, "postmaster.pid"), litter); err != nil {
		return nil, err
	}
	if h.cluster, err = h.handOver(filepath.Join(dir, clusterDir)); err == nil {
		h.sockets, err = h.handOver(h.socketDir)
	}
	if err != nil {
		return nil, errors.Join(err, h.release())
	}
	return h, nil
}

func unprivilegedAccount() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		if u, err := user.Lookup(name); err == nil {
			uid, uidErr := strconv.ParseInt(u.Uid, 10, 64)
			gid, gidErr := strconv.ParseInt(u.Gid, 10, 64)
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, errors.Join(uidErr, gidErr)
		}
	}
	return nil, errors.New(`PostgreSQL refuses to run as root and there is no user "postgres" or "nobody"; ` +
		"run this as an ordinary user")
}

func (h *host) startWatchdog(lock *os.File, pidFile string, litter []string) (err error) {
	h.watchdog = exec.Command("/bin/sh", append([]string{"-c", watchdogScript, "sealpost-watchdog", pidFile}, litter...)...)
	h.watchdog.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
	h.watchdog.ExtraFiles = []*os.File{lock}
	h.watchdog.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if h.lifeline, err = h.watchdog.StdinPipe(); err != nil {
		return err
	}
	return h.watchdog.Start()
}

// handOver makes a private folder for PostgreSQL and returns the path by which it can get there.
// On Linux that is an inherited descriptor, so the folders above may stay closed to its user.
func (h *host) handOver(dir string) (string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil || h.account == nil {
		return dir, err
	}
	if err := os.Lchown(dir, int(h.account.Uid), int(h.account.Gid)); err != nil {
		return "", err
	}
	if runtime.GOOS != "linux" {
		return dir, os.Chmod(filepath.Dir(dir), 0o711)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	h.handedOver = append(h.handedOver, folder)
	return fmt.Sprintf("/proc/self/fd/%d", syscall.Stderr+len(h.handedOver)), nil
}

func (h *host) inCluster(name string) string { return filepath.Join(h.cluster, name) }

func (h *host) authArgs() []string { return []string{"--auth-local=trust", "--auth-host=reject"} }

func (h *host) listenSettings() []string {
	return []string{"listen_addresses=", "port=5432", "unix_socket_directories=" + h.sockets, "unix_socket_permissions=0700"}
}

func (h *host) address() url.Values { return url.Values{"host": {h.socketDir}, "port": {"5432"}} }

// command runs in a session of its own, so that Ctrl-C reaches only us and we stop in order.
func (h *host) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env, cmd.ExtraFiles = "/", environment(), h.handedOver
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: h.account, Setsid: true}
	return cmd
}

func (h *host) launch(install installation, settings []string, log *os.File) (<-chan struct{}, error) {
	args := []string{"-D", h.inCluster(dataDir)}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	cmd := h.command(context.Background(), install.tool("postgres"), args...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	h.process = cmd.Process
	_, err := fmt.Fprintln(h.lifeline, h.process.Pid)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the log says why
		_, _ = fmt.Fprintln(h.lifeline)
	}()
	return exited, err
}

func (h *host) signal(_ installation, immediate bool) error {
	shutdown := syscall.SIGINT
	if immediate {
		shutdown = syscall.SIGQUIT
	}
	if err := h.process.Signal(shutdown); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

func (h *host) release() error {
	if h.watchdog.ProcessState != nil {
		return nil
	}
	for _, folder := range h.handedOver {
		_ = folder.Close()
	}
	return errors.Join(h.lifeline.Close(), h.watchdog.Wait())
}

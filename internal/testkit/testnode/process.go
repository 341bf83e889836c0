package testnode

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

var buildDir string

var build = sync.OnceValues(func() (path string, err error) {
	if buildDir, err = os.MkdirTemp("", "sealpost-binary-"); err != nil {
		return "", err
	}
	out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", buildDir,
		"github.com/sealpost/sealpost/cmd/sealpost").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build sealpost: %w\n%s", err, out)
	}
	return filepath.Join(buildDir, "sealpost"), os.Chmod(buildDir, 0o755) // some tests run it as another user
})

// Command prepares the real binary, which is built once for a package's tests. Its environment
// is ours without Sealpost's settings, plus env.
func Command(t testing.TB, env []string, args ...string) *exec.Cmd {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(path, args...)
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "SEALPOST_") || strings.HasPrefix(entry, "OTEL_") || strings.HasPrefix(entry, "DATABASE_URL=")
	}), env...)
	return cmd
}

// Process is a running program.
type Process struct {
	// URL and MetricsURL are set once it serves.
	URL, MetricsURL string
	// Stdout and Log hold its standard output and standard error.
	Stdout, Log *Log

	cmd    *exec.Cmd
	exited chan struct{}
}

// Spawn starts a command, and kills it when the test ends.
func Spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Stdout: newLog(t), Log: newLog(t), cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p.Stdout, p.Log
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // Wait reports the exit code
	}()
	t.Cleanup(p.Kill)
	return p
}

// Launch starts `sealpost serve` and does not wait for it. Env holds NAME=value settings, which
// override this package's own.
func Launch(t testing.TB, databaseURL string, env ...string) *Process {
	t.Helper()
	return Spawn(t, Command(t, append([]string{
		"SEALPOST_DATABASE_URL=" + databaseURL,
		"SEALPOST_MASTER_KEY=" + MasterKey,
		"SEALPOST_LISTEN=127.0.0.1:0",
		"SEALPOST_ALLOW_NETWORKS=" + strings.Join(testkit.Loopback, ","),
	}, env...), "serve"))
}

// Serve is Launch, and then WaitUntilServing.
func Serve(t testing.TB, databaseURL string, env ...string) *Process {
	t.Helper()
	p := Launch(t, databaseURL, env...)
	p.WaitUntilServing(t)
	return p
}

// WaitUntilServing reads the node's addresses from its log.
func (p *Process) WaitUntilServing(t testing.TB) {
	t.Helper()
	p.WaitFor(t, p.Log, `"msg":"serving"`)
	for line := range strings.Lines(p.Log.String()) {
		var entry struct{ Msg, URL, Metrics string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "serving" {
			p.URL, p.MetricsURL = entry.URL, entry.Metrics
		}
	}
}

// WaitFor waits until one of the process's outputs holds the text.
func (p *Process) WaitFor(t testing.TB, output *Log, text string) {
	t.Helper()
	testkit.Eventually(t, "the output "+text, func() bool {
		select {
		case <-p.exited:
			if !strings.Contains(output.String(), text) {
				t.Fatalf("the process ended without printing %s", text)
			}
		default:
		}
		return strings.Contains(output.String(), text)
	})
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, such as SIGSTOP.
func (p *Process) Signal(t testing.TB, signal os.Signal) {
	t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		t.Fatal(err)
	}
}

// Wait waits for the process to end, and returns its exit code.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	testkit.Receive(t, "the process to end", p.exited)
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and fails the test unless the process then exits with 0.
func (p *Process) Stop(t testing.TB) {
	t.Helper()
	p.Signal(t, syscall.SIGTERM)
	if code := p.Wait(t); code != 0 {
		t.Fatalf("exit code %d after SIGTERM", code)
	}
}

// Kill sends SIGKILL, unless the process has ended, and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill()
	<-p.exited
}

package client_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// startOnTerminal starts a command on a new terminal, and returns the side that has the keyboard and screen.
func startOnTerminal(cmd *exec.Cmd) (screen *os.File) {
	// It does not block, so that it can have a deadline.
	fd := testkit.Must(unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))
	testkit.Must(0, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number := testkit.Must(unix.IoctlGetInt(fd, unix.TIOCGPTN))
	terminal := testkit.Must(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))
	defer terminal.Close()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	testkit.Must(0, cmd.Start())
	return os.NewFile(uintptr(fd), "screen")
}

// onTerminal runs a command on a terminal at which something is typed, and returns all that the terminal got.
func (s shell) onTerminal(typed string, args ...string) string {
	cmd := testnode.Command(s, s.env, args...)
	screen := startOnTerminal(cmd)
	defer screen.Close()
	defer cmd.Wait()
	io.WriteString(screen, typed)
	shown, _ := io.ReadAll(screen) // ends with an error once the command has exited
	return string(shown)
}

func TestASearchOnATerminalSaysHowFarItHasGot(t *testing.T) {
	s := newShell(t)
	id := s.publishNeedle()
	s.buryNeedles()
	shown := s.onTerminal("", "events", "list", "--tag=t", "--account=eu")
	if !regexp.MustCompile(`(?s)Searched back to 20[-\dT:]+Z, and found 0 so far\r +\rID .*` + id).MatchString(shown) {
		t.Errorf("the terminal got %q", shown)
	}
}

func TestCancellingAsksATerminalFirst(t *testing.T) {
	s := newShell(t)
	id := s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil).Text("id")
	for answer, want := range map[string]string{"n\n": "nothing was changed", "y\n": "Skipping"} {
		if shown := s.onTerminal(answer, "webhooks", "cancel", id); !strings.Contains(shown, id+"? [y/N]") || !strings.Contains(shown, want) {
			t.Errorf("after %q the terminal got %q", answer, shown)
		}
	}
}

func TestAnExportOnATerminalStaysText(t *testing.T) {
	s := newShell(t)
	s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, nil)
	s.run("publish", "--event", "a", "--data", "1", "--tag", "a\x1b[2J\u202e\"\ndlv_fake", "--account", "b\u202e")
	for format, lines := range map[string]int{"csv": 2, "jsonl": 1} {
		shown := s.onTerminal("", "deliveries", "export", "--format", format)
		if strings.ContainsAny(shown, "\x1b\u202e") || !strings.Contains(shown, `\u202e`) || strings.Count(shown, "\n") != lines {
			t.Errorf("the terminal got %q", shown)
		}
	}
}

func TestAnImportOnATerminalShowsABar(t *testing.T) {
	s := newShell(t, func(cfg *server.Config) { cfg.SvixAPI = true })
	key := s.file(strings.TrimPrefix(s.env[2], "SEALPOST_OPERATOR_KEY=") + "\r\n")
	shown := s.with("SEALPOST_SVIX_TOKEN_FILE="+key).onTerminal("", "import", "svix", "--from", s.api.URL, "--dry-run")
	if !regexp.MustCompile(`^\[#{30}\] 1 of 1 applications\r +\rDRY RUN `).MatchString(shown) {
		t.Errorf("the terminal got %q", shown)
	}
}

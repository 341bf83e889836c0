package client_test

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// completions holds what is typed before Tab, and the arguments that the command then gets.
var completions = [][2]string{
	{"webh", "webhooks"},
	{"webhook rotate-s", "webhook rotate-secret"},
	{"help deliveries ret", "help deliveries retry"},
	{"--tenant keys events fe", "--tenant keys events feed"},
	{"events --url http://127.0.0.1:1 fe", "events --url http://127.0.0.1:1 feed"},
	{"publish --dry", "publish --dry-run"},
	{"webhooks update x --no-ordered-b", "webhooks update x --no-ordered-by-key"},
	{"listen --format r", "listen --format raw"},
	{"listen --format=r", "listen --format=raw"},
	{"keys create --environment t", "keys create --environment test"},
	{"completion z", "completion zsh"},
	{"publish ord", "publish orders.jsonl"},
	{"publish --file ord", "publish --file orders.jsonl"},
}

// inShell prepares a shell in a folder with one file. Its sealpost completes as the real one does, and
// otherwise only prints its arguments.
func inShell(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd, home := exec.CommandContext(t.Context(), testkit.Program(t, name), args...), t.TempDir()
	stub := "#!/bin/sh\ncase \"$1 $LOADING\" in __complete*|*yes) exec " + testnode.Command(t, nil).Path + " \"$@\";; esac\necho \"ran: $*.\"\n"
	testkit.Must(0, os.WriteFile(filepath.Join(home, "stub"), []byte(stub), 0o600))
	// Another process makes it a program, because a file that this one writes can still be open in a child that is starting.
	testkit.Must(0, exec.Command("install", filepath.Join(home, "stub"), filepath.Join(home, "sealpost")).Run())
	cmd.Dir = t.TempDir()
	testkit.Must(0, os.WriteFile(filepath.Join(cmd.Dir, "orders.jsonl"), nil, 0o600))
	cmd.Env = []string{"HOME=" + home, "PATH=" + home + ":" + os.Getenv("PATH"), "TERM=xterm"}
	return cmd
}

func TestTabCompletesInBashAndZsh(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		args []string
		load string
	}{
		"bash":       {[]string{"bash", "--norc"}, `eval "$(LOADING=yes sealpost completion bash)"`},
		"zsh":        {[]string{"zsh", "-f"}, `autoload compinit; compinit -u; eval "$(LOADING=yes sealpost completion zsh)"`},
		"zsh, fpath": {[]string{"zsh", "-f"}, `LOADING=yes sealpost completion zsh >~/_sealpost; fpath=(~ $fpath); autoload compinit; compinit -u`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cmd := inShell(t, c.args[0], c.args[1:]...)
			cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
			screen := startOnTerminal(cmd)
			defer screen.Close()
			testkit.Must(0, screen.SetDeadline(time.Now().Add(testkit.Patience)))
			// enter types a line, and returns what the terminal shows up to the next prompt.
			enter := func(line string) (shown string) {
				io.WriteString(screen, line+"\n")
				for chunk := make([]byte, 4096); !strings.Contains(shown, "ready> "); {
					n, err := screen.Read(chunk)
					if shown += string(chunk[:n]); err != nil {
						t.Fatalf("%v after %q", err, shown)
					}
				}
				return shown
			}
			// The prompt is printed by a hook, as a line editor may draw its own again at any time.
			enter(c.load + `; precmd() { echo "read""y> "; }; PROMPT_COMMAND=precmd`)
			for _, line := range completions {
				if shown := enter("sealpost " + line[0] + "\t"); !strings.Contains(shown, "ran: "+line[1]+".") {
					t.Errorf("%s: the terminal shows %q", line[0], shown)
				}
			}
			io.WriteString(screen, "exit\n")
			cmd.Wait()
		})
	}
}

func TestTabCompletesInFish(t *testing.T) {
	t.Parallel()
	script, want := "LOADING=yes sealpost completion fish | source\n", ""
	for _, line := range completions {
		script += "complete -C 'sealpost " + line[0] + "' | head -1 | cut -f1\n"
		want += line[1][strings.LastIndex(line[1], " ")+1:] + "\n"
	}
	got, err := inShell(t, "fish", "--no-config", "-c", script).CombinedOutput()
	if err != nil || string(got) != want {
		t.Errorf("%v; got\n%s\nwant\n%s", err, got, want)
	}
}

func TestCompletionNeedsAShellThatItKnows(t *testing.T) {
	t.Parallel()
	s := shell{T: t}
	s.with("SHELL=/usr/bin/fish").run("completion").says("config.fish")
	s.with("SHELL=").exits(2, "completion").says("bash, zsh or fish")
	s.exits(2, "completion", "tcsh").says("bash, zsh or fish")
}

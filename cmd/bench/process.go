package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
)

// process is a server that the benchmark started.
type process struct {
	url, metricsURL string
	cmd             *exec.Cmd
}

// launch starts a server and waits for the log line that says where it serves. Its first warnings
// and errors are passed on.
func launch(cmd *exec.Cmd) (*process, error) {
	const mostWarnings = 20
	log, err := cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	serving := make(chan *process, 1)
	go func() {
		defer close(serving)
		warnings := 0
		for lines := bufio.NewScanner(log); lines.Scan(); {
			var entry struct{ Level, Msg, URL, Metrics string }
			_ = json.Unmarshal(lines.Bytes(), &entry) // what is not JSON is passed on
			if entry.Msg == "serving" {
				serving <- &process{url: entry.URL, metricsURL: entry.Metrics, cmd: cmd}
			} else if entry.Level != "INFO" {
				if warnings++; warnings <= mostWarnings || entry.Level == "" {
					fmt.Fprintln(os.Stderr, lines.Text())
				} else if warnings == mostWarnings+1 {
					fmt.Fprintln(os.Stderr, "(this server's further warnings are left out)")
				}
			}
		}
	}()
	if p := <-serving; p != nil {
		return p, nil
	}
	return nil, errors.Join(errors.New("the server ended before it served"), cmd.Wait())
}

func (p *process) pid() int { return p.cmd.Process.Pid }

func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// launchSelf starts this program as one of the servers that must not share its process.
func launchSelf(ctx context.Context, args ...string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return launch(exec.CommandContext(ctx, self, args...))
}

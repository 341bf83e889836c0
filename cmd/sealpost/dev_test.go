//go:build unix

package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestDevWorksFromNothingAndAgainAfterCtrlCAndAKill(t *testing.T) {
	t.Parallel()
	users := map[string]*syscall.Credential{"this user": nil}
	if os.Geteuid() == 0 {
		const nobody = 65534
		users["an ordinary user"] = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	for name, user := range users {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home := openTempDir(t)
			dir := filepath.Join(home, "my data")
			start := func() (*testnode.Process, testkit.API) {
				cmd := testnode.Command(t, []string{"HOME=" + home}, "dev", "--data-dir", dir, "--listen", "127.0.0.1:0")
				cmd.Dir, cmd.SysProcAttr = home, &syscall.SysProcAttr{Credential: user}
				dev := testnode.Spawn(t, cmd)
				dev.WaitFor(t, dev.Stdout, "curl ")
				if before, _, _ := strings.Cut(dev.Stdout.String(), "curl "); !strings.Contains(before, "verified") {
					t.Fatal("the sample was not verified before the instructions")
				}
				return dev, readCredentials(t, filepath.Join(dir, "credentials.env"))
			}

			dev, first := start()
			curl := regexp.MustCompile(`curl .*`).FindString(dev.Stdout.String())
			id := testkit.Reply{Body: []byte(output(t, exec.Command("sh", "-c", curl+" --noproxy '*'")))}.Text("id")
			if !strings.HasPrefix(id, "evt_") {
				t.Fatalf("the printed command gave the id %q", id)
			}
			dev.WaitFor(t, dev.Stdout, id)
			dev.Signal(t, os.Interrupt)
			if code := dev.Wait(t); code != 0 {
				t.Fatalf("exit code %d after Ctrl-C", code)
			}

			dev, _ = start()
			dev.Kill()
			dev, last := start()
			first.At(last.URL).Want(t, 200, "GET", "/v1/events/"+id, nil)
			if count := last.Want(t, 200, "GET", "/v1/webhooks", nil).Len("data"); count != 1 {
				t.Errorf("three starts made %d subscriptions", count)
			}
			dev.Stop(t)
		})
	}
}

func readCredentials(t *testing.T, file string) testkit.API {
	t.Helper()
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("%s: %v, %v", file, info, err)
	}
	text, _ := os.ReadFile(file)
	values := regexp.MustCompile(`^SEALPOST_URL=(.+)\nSEALPOST_API_KEY=(ak_live_.+)\nSEALPOST_OPERATOR_KEY=ak_root_.+\n$`).FindStringSubmatch(string(text))
	if values == nil {
		t.Fatalf("%s does not hold the three settings", file)
	}
	return testkit.API{URL: values[1], Key: values[2]}
}

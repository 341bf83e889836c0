package client_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

func TestMain(m *testing.M) { os.Exit(testnode.Main(m)) }

// shell runs the real binary with the variables of credentials.env.
type shell struct {
	*testing.T
	api   testkit.API
	env   []string
	stdin string
}

func newShell(t *testing.T, changes ...func(*server.Config)) shell {
	t.Parallel()
	return shellFor(t, testnode.Start(t, changes...).Operator)
}

func shellFor(t *testing.T, operator testkit.API) shell {
	api := operator.NewTenant(t, "acme")
	return shell{T: t, api: api, env: []string{"SEALPOST_URL=" + api.URL, "SEALPOST_API_KEY=" + api.Key, "SEALPOST_OPERATOR_KEY=" + operator.Key}}
}

func (s shell) with(env ...string) shell {
	s.env = append(s.env[:len(s.env):len(s.env)], env...)
	return s
}

func (s shell) piping(text string) shell {
	s.stdin = text
	return s
}

// output is what a command printed. Reply reads standard output as JSON.
type output struct {
	testkit.Reply
	stderr string
	t      *testing.T
}

func (s shell) exits(code int, args ...string) output {
	s.Helper()
	cmd := testnode.Command(s, s.env, args...)
	var stdout, stderr bytes.Buffer
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(s.stdin), &stdout, &stderr
	if cmd.Run(); cmd.ProcessState.ExitCode() != code {
		s.Fatalf("sealpost %q: exit code %d, want %d\n%s%s", args, cmd.ProcessState.ExitCode(), code, &stdout, &stderr)
	}
	return output{testkit.Reply{Body: stdout.Bytes()}, stderr.String(), s.T}
}

func (s shell) run(args ...string) output {
	s.Helper()
	return s.exits(0, args...)
}

func (s shell) start(args ...string) *testnode.Process {
	return testnode.Spawn(s, testnode.Command(s, s.env, args...))
}

func (s shell) file(content string) string {
	path := filepath.Join(s.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		s.Fatal(err)
	}
	return path
}

func (o output) says(texts ...string) output {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(string(o.Body)+o.stderr, text) {
			o.t.Errorf("the output lacks %q:\n%s%s", text, o.Body, o.stderr)
		}
	}
	return o
}

// has takes paths and values in turn.
func (o output) has(pairs ...any) output {
	o.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		want := pairs[i+1]
		if n, ok := want.(int); ok {
			want = float64(n)
		}
		if got := o.Value(pairs[i].(string)); got != want {
			o.t.Errorf("%s is %v, want %v in %s", pairs[i], got, want, o.Body)
		}
	}
	return o
}

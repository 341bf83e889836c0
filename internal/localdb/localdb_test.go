//go:build unix

package localdb_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/testkit"
)

// With this variable set, the test binary is the parent that a test kills.
const parentOf = "LOCALDB_TEST_PARENT_OF"

func TestMain(m *testing.M) {
	dir, isParent := os.LookupEnv(parentOf)
	if !isParent {
		m.Run()
		return
	}
	server, err := localdb.Start(context.Background(), localdb.Config{Dir: dir, Fast: true})
	if err != nil {
		panic(err)
	}
	fmt.Println(server.URL("postgres"))
	io.Copy(io.Discard, os.Stdin)
}

func start(t *testing.T, cfg localdb.Config) *localdb.Server {
	t.Helper()
	server, err := localdb.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return server
}

func ask(t *testing.T, url, sql string) (answer string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	results, err := conn.PgConn().Exec(t.Context(), sql).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range results[0].Rows {
		answer += string(row[0])
	}
	return answer
}

const remember, recall = `CREATE TABLE note AS SELECT 'kept' AS text`, `SELECT text FROM note`

func TestDataSurvivesACrashAndANewStartInAnAwkwardFolder(t *testing.T) {
	t.Parallel()
	cfg := localdb.Config{Dir: filepath.Join(t.TempDir(), "Zoë's files, "+strings.Repeat("long", 40)), Fast: true}
	server := start(t, cfg)
	url := server.URL("postgres")
	ask(t, url, remember)
	if err := server.Crash(); err != nil {
		t.Fatal(err)
	}
	if _, err := pgx.Connect(t.Context(), url); err == nil {
		t.Fatal("the server still answers")
	}
	if err := server.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	if log, _ := os.ReadFile(server.LogFile()); !strings.Contains(string(log), "not properly shut down") || ask(t, url, recall) != "kept" {
		t.Errorf("no recovery:\n%s", log)
	}
	if err := server.Close(); err != nil {
		t.Fatal(err)
	}
	if got := ask(t, start(t, cfg).URL("postgres"), recall); got != "kept" {
		t.Errorf("got %q", got)
	}
}

func socketDir(address string) string {
	u, _ := url.Parse(address)
	return u.Query().Get("host")
}

func TestTheDefaultServerIsDurableAndOpenOnlyToItsOwner(t *testing.T) {
	t.Parallel()
	server := start(t, localdb.Config{})
	url := server.URL("postgres")
	if got := ask(t, url, `SELECT concat_ws('/', current_setting('fsync'), current_setting('listen_addresses'))`); got != "on/" {
		t.Errorf("fsync/listen_addresses: %q", got)
	}
	if info, err := os.Stat(socketDir(url)); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the socket's folder: %v, %v", info, err)
	}
	server.Close()
	if _, err := os.Stat(filepath.Dir(server.LogFile())); !os.IsNotExist(err) {
		t.Errorf("the temporary folder is still there: %v", err)
	}
}

func TestAFolderInUseIsRefused(t *testing.T) {
	t.Parallel()
	cfg := localdb.Config{Dir: t.TempDir(), Fast: true}
	first := start(t, cfg)
	if _, err := localdb.Start(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("got %v", err)
	}
	ask(t, first.URL("postgres"), remember)
}

// startParent runs a process that owns a server, and returns the server's URL and a way to kill the process.
func startParent(t *testing.T, dir string) (url string, kill func()) {
	parent := exec.CommandContext(t.Context(), os.Args[0])
	parent.Env = append(os.Environ(), parentOf+"="+dir)
	parent.StdinPipe()
	out, _ := parent.StdoutPipe()
	if err := parent.Start(); err != nil {
		t.Fatal(err)
	}
	url, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(url), func() { parent.Process.Kill(); parent.Wait() }
}

func TestAKilledOwnerLeavesNoTemporaryServerBehind(t *testing.T) {
	t.Parallel()
	url, kill := startParent(t, "")
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	kill()
	testkit.Eventually(t, "the server to end", func() bool { return conn.Ping(t.Context()) != nil })
	testkit.Eventually(t, "the folder to go", func() bool {
		_, err := os.Stat(filepath.Dir(socketDir(url)))
		return os.IsNotExist(err)
	})
}

func TestTheFolderOfAKilledOwnerStartsAgainAtOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	url, kill := startParent(t, dir)
	ask(t, url, remember)
	kill()
	if got := ask(t, start(t, localdb.Config{Dir: dir, Fast: true}).URL("postgres"), recall); got != "kept" {
		t.Errorf("got %q", got)
	}
}

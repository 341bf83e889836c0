package client_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
)

func TestAnExportTakesItsFormatFromTheFlagOrTheFile(t *testing.T) {
	s, dir := newShell(t), t.TempDir()
	s.api.Subscribe(t, testkit.NewReceiver(t, nil).URL, testkit.Object{"status": "paused"})
	id := s.api.Publish(t, "a", "1")
	csv, jsonl := s.run("deliveries", "export").says("event_id,", id), s.run("deliveries", "export", "--format", "JSONL").has("event_id", id)
	for name, want := range map[string]output{"log.csv": csv, "log": csv, "log.jsonl": jsonl} {
		s.run("deliveries", "export", "-o", filepath.Join(dir, name))
		testkit.Equal(t, name, string(testkit.Must(os.ReadFile(filepath.Join(dir, name)))), string(want.Body))
	}
	testkit.Equal(t, "files", len(testkit.Must(os.ReadDir(dir))), 3)
	s.exits(2, "deliveries", "export", "--format", "xlsx")

	private := s.file("old")
	s.run("deliveries", "export", "-o", private)
	testkit.Equal(t, "the mode", testkit.Must(os.Stat(private)).Mode().Perm(), 0o600)
}

func TestAnExportThatBreaksOffLeavesNoShortFile(t *testing.T) {
	s := newShell(t)
	ending := func(end http.HandlerFunc) shell {
		return s.behind(func(w http.ResponseWriter, r *http.Request) bool {
			w.Header().Set("Content-Type", "text/csv")
			io.WriteString(w, "id\ndlv_1\n")
			http.NewResponseController(w).Flush()
			end(w, r)
			return true
		})
	}
	broken, path := ending(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }), s.file("yesterday's")
	files := func() int { return len(testkit.Must(os.ReadDir(filepath.Dir(path)))) }
	broken.exits(5, "deliveries", "export").says("dlv_1", "the export is incomplete")
	broken.exits(5, "deliveries", "export", "-o", path).says("was not written")
	broken.exits(5, "deliveries", "export", "-o", path+".new")
	testkit.Equal(t, "files after a fault", files(), 1)

	export := ending(testkit.Hang).start("deliveries", "export", "-o", path)
	testkit.Eventually(t, "the partial file", func() bool { return files() == 2 })
	export.Signal(t, os.Interrupt)
	if code := export.Wait(t); code != 130 || !strings.Contains(export.Log.String(), "was not written") {
		t.Errorf("exit code %d: %s", code, export.Log)
	}
	testkit.Equal(t, "files after a signal", files(), 1)
	testkit.Equal(t, "the earlier file", string(testkit.Must(os.ReadFile(path))), "yesterday's")
}

// Package testnode starts Sealpost for tests: a node inside the test's process, or the real binary.
// Both listen on a free loopback port, may deliver to loopback, and stop when the test ends.
package testnode

import (
	"log/slog"
	"os"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

// MasterKey is the master key of every node that is not given another.
var MasterKey = seal.NewMasterKey()

// Main runs the tests and then removes the binary and the shared PostgreSQL. Call it from TestMain,
// in place of pgtest.Main.
func Main(m *testing.M) int {
	defer func() { _ = os.RemoveAll(buildDir) }()
	return pgtest.Main(m)
}

// Node is a node in the test's process.
type Node struct {
	*server.Node
	DatabaseURL string
	// Operator calls this node with an operator key.
	Operator testkit.API
	// Log holds the node's log at the debug level.
	Log *Log
}

// Start starts a node, on a new database unless one of the changes sets DatabaseURL.
func Start(t testing.TB, changes ...func(*server.Config)) *Node {
	t.Helper()
	keyring, err := seal.Parse(MasterKey)
	if err != nil {
		t.Fatal(err)
	}
	log := newLog(t)
	cfg := server.Config{
		Keyring: keyring, Listen: "127.0.0.1:0", Version: "test",
		Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})),
	}
	cfg.Guard.AllowNetworks = testkit.Loopback
	for _, change := range changes {
		change(&cfg)
	}
	if cfg.DatabaseURL == "" {
		cfg.DatabaseURL = pgtest.MigratedURL(t)
	}
	node, err := server.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(node.Stop)
	operator := testkit.API{URL: node.URL, Key: OperatorKey(t, cfg.DatabaseURL)}
	return &Node{Node: node, DatabaseURL: cfg.DatabaseURL, Operator: operator, Log: log}
}

// On is a change for Start that joins an existing database.
func On(databaseURL string) func(*server.Config) {
	return func(cfg *server.Config) { cfg.DatabaseURL = databaseURL }
}

// OperatorKey makes an operator key in a migrated database.
func OperatorKey(t testing.TB, databaseURL string) string {
	t.Helper()
	d, err := db.Open(t.Context(), databaseURL, db.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	keys, err := access.New(d, nil, access.Config{})
	if err != nil {
		t.Fatal(err)
	}
	key, err := keys.Bootstrap(t.Context(), "test")
	if err != nil {
		t.Fatal(err)
	}
	return key.Secret
}

// Log collects a node's output. Its end is shown if the test fails.
type Log struct {
	mu   sync.Mutex
	text []byte
}

func newLog(t testing.TB) *Log {
	const shown = 6000
	log := &Log{}
	t.Cleanup(func() {
		if text := log.String(); t.Failed() && text != "" {
			t.Logf("the end of a node's output:\n%s", text[max(0, len(text)-shown):])
		}
	})
	return log
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, p...)
	return len(p), nil
}

// String returns everything so far.
func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}

// Package localdb runs a private PostgreSQL for `sealpost dev`, the tests and the benchmark.
// Only its owner can reach it, and it ends when the process that started it ends, however that happens.
package localdb

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	superuser    = "postgres"
	startTimeout = 2 * time.Minute
	// lockWait lets the server of a killed owner finish shutting down.
	lockWait     = 5 * time.Second
	pollInterval = 10 * time.Millisecond
)

// Config describes a server. The zero value is a temporary one with PostgreSQL's default settings.
type Config struct {
	// Dir keeps the data from one start to the next. Empty means a folder that is removed afterwards.
	Dir string
	// Fast gives up surviving a power cut, and allows many connections. Commits still survive Crash.
	Fast bool
	// Settings are more of PostgreSQL's, each as name=value.
	Settings []string
}

// Server is a running PostgreSQL. URL and Tool are safe for concurrent use; the rest is not.
type Server struct {
	fast     bool
	settings []string
	dir      string
	install  installation
	host     *host
	// exited is closed when the current postmaster ends; it is nil while there is none.
	exited <-chan struct{}
}

// Start creates the cluster if there is none, starts it and waits until it accepts connections.
// The caller must Close it.
func Start(ctx context.Context, cfg Config) (_ *Server, err error) {
	s := &Server{fast: cfg.Fast, settings: cfg.Settings}
	if cfg.Dir == "" {
		s.dir, err = os.MkdirTemp("", "sealpost-db-")
	} else if s.dir, err = filepath.Abs(cfg.Dir); err == nil {
		err = os.MkdirAll(s.dir, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("make the database folder: %w", err)
	}
	if s.host, err = claim(ctx, s.dir, cfg.Dir == ""); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	major, err := os.ReadFile(filepath.Join(s.dir, clusterDir, dataDir, "PG_VERSION"))
	fresh := errors.Is(err, fs.ErrNotExist)
	if err != nil && !fresh {
		return nil, err
	}
	if s.install, err = findInstallation(ctx, strings.TrimSpace(string(major))); err != nil {
		return nil, err
	}
	if fresh {
		if err = s.initialise(ctx); err != nil {
			return nil, err
		}
	}
	return s, s.Restart(ctx)
}

// The cluster folder belongs to the user that PostgreSQL runs as, the one above it to the owner.
const (
	clusterDir = "cluster"
	dataDir    = "data"
)

// initialise runs initdb beside the data folder and renames the result, so that an interrupted
// first start leaves nothing half made.
func (s *Server) initialise(ctx context.Context) error {
	const staging = "data.new"
	cluster := filepath.Join(s.dir, clusterDir)
	if err := os.RemoveAll(filepath.Join(cluster, staging)); err != nil {
		return err
	}
	args := []string{"-D", s.host.inCluster(staging), "-U", superuser, "--encoding=UTF8", "--locale=C"}
	if s.fast {
		args = append(args, "--no-sync")
	}
	out, err := s.host.command(ctx, s.Tool("initdb"), append(args, s.host.authArgs()...)...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("create a database in %s: %w\n%s", s.dir, err, out)
	}
	return os.Rename(filepath.Join(cluster, staging), filepath.Join(cluster, dataDir))
}

// Restart starts the server at the same URL, stopping it first if it runs.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.Stop(); err != nil {
		return err
	}
	settings := append(s.host.listenSettings(), s.settings...)
	if s.fast {
		settings = append(settings, "fsync=off", "full_page_writes=off", "max_connections=600")
	}
	log, err := os.OpenFile(s.LogFile(), os.O_CREATE|os.O_WRONLY|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	if s.exited, err = s.host.launch(s.install, settings, log); err != nil {
		return fmt.Errorf("start PostgreSQL: %w\n%s", err, s.logTail())
	}
	return s.waitUntilReady(ctx)
}

func (s *Server) waitUntilReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		conn, err := pgx.Connect(ctx, s.URL("postgres"))
		if err == nil {
			return conn.Close(ctx)
		}
		select {
		case <-s.exited:
			return fmt.Errorf("PostgreSQL stopped while starting:\n%s", s.logTail())
		case <-ctx.Done():
			return fmt.Errorf("wait for PostgreSQL: %w (%w)", ctx.Err(), err)
		case <-time.After(pollInterval):
		}
	}
}

// URL returns the superuser's connection string for a database; "postgres" always exists.
// It has a query, so a parameter can be added after "&".
func (s *Server) URL(database string) string {
	u := url.URL{Scheme: "postgres", User: url.User(superuser), Path: "/" + database}
	query := s.host.address()
	query.Set("sslmode", "disable")
	u.RawQuery = strings.NewReplacer("+", "%20", "%2F", "/").Replace(query.Encode())
	return u.String()
}

// EnsureDatabase creates the database unless it exists, and returns its URL.
func (s *Server) EnsureDatabase(ctx context.Context, name string) (string, error) {
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	var exists bool
	err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)`, name).Scan(&exists)
	if err == nil && !exists {
		_, err = conn.Exec(ctx, `CREATE DATABASE `+pgx.Identifier{name}.Sanitize())
	}
	return s.URL(name), err
}

// Tool returns the path of one of this PostgreSQL's programs, such as "psql" or "pg_dump".
func (s *Server) Tool(name string) string { return s.install.tool(name) }

// PID returns the process id of the postmaster, the parent of the server's other processes.
func (s *Server) PID() int { return s.host.process.Pid }

// LogFile returns the path of the log of the latest start.
func (s *Server) LogFile() string { return filepath.Join(s.dir, "postgres.log") }

func (s *Server) logTail() []byte {
	const keep = 2000
	log, _ := os.ReadFile(s.LogFile())
	return log[max(0, len(log)-keep):]
}

// Stop shuts the server down cleanly and keeps the folder for Restart.
func (s *Server) Stop() error { return s.halt(false) }

// Crash stops the server without a checkpoint, so that Restart has to recover.
func (s *Server) Crash() error { return s.halt(true) }

func (s *Server) halt(immediate bool) error {
	if s.exited == nil {
		return nil
	}
	if err := s.host.signal(s.install, immediate); err != nil {
		return fmt.Errorf("stop PostgreSQL: %w", err)
	}
	<-s.exited
	s.exited = nil
	return nil
}

// Close stops the server and gives up its folder, which is removed if it was temporary.
func (s *Server) Close() error {
	return errors.Join(s.halt(s.host.temporary), s.host.release(), s.install.close())
}

// waitForLock calls try until it takes the folder's lock.
func waitForLock(ctx context.Context, dir string, try func() bool) error {
	deadline := time.After(lockWait)
	for !try() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return fmt.Errorf("%s is in use by another Sealpost; stop that one, or choose another folder", dir)
		case <-time.After(pollInterval):
		}
	}
	return nil
}

// environment is ours without the PG* variables, which would redirect the private server.
func environment() []string {
	var env []string
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "PG") && !strings.HasPrefix(entry, "SEALPOST_") {
			env = append(env, entry)
		}
	}
	return append(env, "LC_ALL=C")
}

package localdb

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
)

// Pair is a primary and a synchronous streaming standby, both with fsync on. It is for the tests and
// the benchmark, and needs pg_basebackup and pg_rewind.
type Pair struct {
	Primary, Standby *Server
	// Address is where clients connect, and Replication where the standby does.
	Address, Replication *Link
}

// StartPair starts both servers. The caller must Close them.
func StartPair(ctx context.Context) (_ *Pair, err error) {
	p := &Pair{}
	defer func() {
		if err != nil {
			_ = p.Close()
		}
	}()
	cfg := Config{Settings: []string{"synchronous_standby_names=*", "wal_log_hints=on", "wal_keep_size=2GB", "wal_retrieve_retry_interval=100ms"}}
	if p.Primary, err = Start(ctx, cfg); err != nil {
		return nil, err
	}
	if p.Standby, err = Start(ctx, cfg); err != nil {
		return nil, err
	}
	if p.Address, err = NewLink(p.Primary); err != nil {
		return nil, err
	}
	if p.Replication, err = NewLink(p.Primary); err != nil {
		return nil, err
	}
	if err = errors.Join(p.Standby.Stop(), os.RemoveAll(filepath.Join(p.Standby.dir, clusterDir, dataDir))); err != nil {
		return nil, err
	}
	return p, p.follow(ctx, "pg_basebackup", "--pgdata", "--dbname", "--checkpoint=fast")
}

// follow makes the standby's data a copy of the primary's, with one of the two tools, and starts it.
func (p *Pair) follow(ctx context.Context, tool, dataFlag, sourceFlag string, more ...string) error {
	s := p.Standby
	args := append(more, dataFlag, s.host.inCluster(dataDir), sourceFlag, p.Replication.URL("postgres"), "--write-recovery-conf", "--no-sync")
	if out, err := s.host.command(ctx, s.Tool(tool), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", tool, err, out)
	}
	return s.Restart(ctx)
}

// FailOver crashes the primary, promotes the standby, and starts the former primary as its standby.
// It leaves Address leading to the former primary.
func (p *Pair) FailOver(ctx context.Context) error {
	if err := p.Primary.Crash(); err != nil {
		return err
	}
	p.Replication.Cut()
	p.Primary, p.Standby = p.Standby, p.Primary
	conn, err := pgx.Connect(ctx, p.Primary.URL("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	for _, statement := range []string{`SELECT pg_promote()`, `CHECKPOINT`} { // pg_rewind goes by the last checkpoint
		if _, err := conn.Exec(ctx, statement); err != nil {
			return err
		}
	}
	p.Replication.Move(p.Primary)
	if err := p.Standby.keepWAL(); err != nil {
		return err
	}
	return p.follow(ctx, "pg_rewind", "--target-pgdata", "--source-server")
}

// keepWAL is for the recovery that pg_rewind runs first, which does not get our command line and
// would remove the WAL that pg_rewind then needs.
func (s *Server) keepWAL() error {
	file, err := os.OpenFile(filepath.Join(s.dir, clusterDir, dataDir, "postgresql.conf"), os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString("wal_keep_size = 2GB\nwal_log_hints = on\n")
	return errors.Join(err, file.Close())
}

// Close stops both servers.
func (p *Pair) Close() (err error) {
	for _, link := range []*Link{p.Address, p.Replication} {
		if link != nil {
			link.Close()
		}
	}
	for _, server := range []*Server{p.Primary, p.Standby} {
		if server != nil {
			err = errors.Join(err, server.Close())
		}
	}
	return err
}

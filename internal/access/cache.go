package access

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
)

const (
	// A request that finds the last look at access_changes older than refreshAfter starts the next
	// one in the background, and waits for it only past trustFor. So a change binds every node
	// within a second, and a busy node never waits.
	refreshAfter = 400 * time.Millisecond
	trustFor     = 900 * time.Millisecond
	// A quiet node looks every keepFreshEvery, so that its requests need not wait either. Once it has had
	// no request for keepFreshFor, it asks nothing.
	keepFreshEvery = 800 * time.Millisecond
	keepFreshFor   = time.Hour
	maxCached      = 20_000
)

// cacheKey names a key or a session by its hash, or else a tenant by its id.
type cacheKey struct {
	hash   digest
	tenant string
}

// cached is immutable once stored, but for stale.
type cached struct {
	identity *identity
	tenant   *tenantRow
	// owner is the tenant whose changes make it stale, or "" for the operator.
	owner    string
	loadedAt time.Time
	// A stale entry is kept, because it shows that its key is no guess.
	stale bool
}

// cache holds credentials and tenants until the access_changes row says that they changed.
type cache struct {
	db *db.DB
	// loading maps each cacheKey that is being read to its *reading.
	loading sync.Map

	mu      sync.RWMutex
	entries map[cacheKey]*cached
	// dropped is closed and replaced whenever entries go stale.
	dropped   chan struct{}
	version   int64
	checkedAt time.Time
	check     *check
	// wantedAt is when a request last read an entry or asked for a check.
	wantedAt time.Time
}

// check is one look at access_changes that several requests can wait for.
type check struct {
	done chan struct{}
	err  error
}

func newCache(database *db.DB) *cache {
	return &cache{db: database, entries: map[cacheKey]*cached{}, dropped: make(chan struct{}), version: -1}
}

// get returns the entry under key if it can be trusted, and whether there is one at all. Trust is
// judged for the time when the request asked, so that waiting does not use it up.
func (c *cache) get(ctx context.Context, key cacheKey, asked time.Time) (entry *cached, known bool, err error) {
	for {
		c.mu.RLock()
		entry = c.entries[key]
		usable, checkedAt, checking := entry != nil && !entry.stale, c.checkedAt, c.check != nil
		c.mu.RUnlock()
		if !usable {
			return nil, entry != nil, nil
		}
		if entry.loadedAt.After(checkedAt) {
			checkedAt = entry.loadedAt
		}
		if age := asked.Sub(checkedAt); age < trustFor {
			if age > refreshAfter && !checking {
				c.startCheck(ctx)
			}
			return entry, true, nil
		}
		check := c.startCheck(ctx)
		select {
		case <-ctx.Done():
			return nil, true, ctx.Err()
		case <-check.done:
		}
		if check.err != nil {
			return nil, true, check.err
		}
	}
}

// reader reads an entry from the database, and returns nil if there is no such thing.
type reader func(context.Context) (*cached, error)

// reading is one call of a reader that several requests can wait for.
type reading struct {
	started time.Time
	done    chan struct{}
	entry   *cached
	err     error
}

// load reads an entry and keeps it. A busy key that goes stale must not send all its requests to
// the database, so there is one reading of it at a time.
func (c *cache) load(ctx context.Context, key cacheKey, asked time.Time, read reader) (*cached, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	for {
		if entry, _, err := c.get(ctx, key, asked); entry != nil || err != nil {
			return entry, err
		}
		found, waiting := c.loading.LoadOrStore(key, &reading{started: time.Now(), done: make(chan struct{})})
		r := found.(*reading)
		if !waiting {
			defer close(r.done)
			defer c.loading.Delete(key)
			r.entry, r.err = c.keep(ctx, key, r.started, read)
			return r.entry, r.err
		}
		select {
		case <-r.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if r.err == nil && r.started.After(asked) { // as fresh as a reading of our own
			return r.entry, nil
		}
	}
}

func (c *cache) keep(ctx context.Context, key cacheKey, started time.Time, read reader) (*cached, error) {
	dropped := c.nextDrop()
	entry, err := read(ctx)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if entry == nil {
		delete(c.entries, key)
		return nil, nil
	}
	// What was read before a drop may be what the drop was about.
	entry.loadedAt, entry.stale, c.wantedAt = started, dropped != c.dropped, started
	makeRoom(c.entries, maxCached)
	c.entries[key] = entry
	return entry, nil
}

// makeRoom deletes arbitrary entries until one more fits.
func makeRoom[K comparable, V any](entries map[K]V, limit int) {
	for key := range entries {
		if len(entries) < limit {
			return
		}
		delete(entries, key)
	}
}

// nextDrop returns a channel that is closed when entries next go stale.
func (c *cache) nextDrop() <-chan struct{} {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.dropped
}

// keepFresh looks at access_changes ahead of the next request, if there have been requests lately.
func (c *cache) keepFresh(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.wantedAt) < keepFreshFor {
		c.startCheckLocked(ctx)
	}
	return nil
}

func (c *cache) startCheck(ctx context.Context) *check {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wantedAt = time.Now()
	return c.startCheckLocked(ctx)
}

func (c *cache) startCheckLocked(ctx context.Context) *check {
	if c.check == nil {
		c.check = &check{done: make(chan struct{})}
		go c.runCheck(context.WithoutCancel(ctx), c.check)
	}
	return c.check
}

func (c *cache) runCheck(ctx context.Context, check *check) {
	defer close(check.done)
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	started := time.Now()
	var version int64
	var tenants []string
	check.err = c.db.QueryRow(ctx, `SELECT version, tenants FROM sealpost.access_changes`).Scan(&version, &tenants)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.check = nil
	if check.err != nil {
		return
	}
	switch missed := version - c.version; {
	case missed < 0 || missed > int64(len(tenants)):
		c.dropLocked(func(string) bool { return true })
	case missed > 0:
		c.dropLocked(func(owner string) bool { return slices.Contains(tenants[:missed], owner) })
	}
	c.version, c.checkedAt = version, started
}

func (c *cache) dropLocked(changed func(owner string) bool) {
	for _, entry := range c.entries {
		if changed(entry.owner) || entry.tenant != nil && changed(entry.tenant.id) {
			entry.stale = true
		}
	}
	close(c.dropped)
	c.dropped = make(chan struct{})
}

// change runs fn in a transaction that makes owner's entries stale: on this node before change
// returns, and on the others at their next check.
func (c *cache) change(ctx context.Context, owner string, fn func(pgx.Tx) error) error {
	const remembered = 32
	return c.announce(ctx, owner, remembered, fn)
}

// erase is change for a tenant whose id must not stay in the list of changes. It empties the list,
// so the other nodes read everything again.
func (c *cache) erase(ctx context.Context, tenant string, fn func(pgx.Tx) error) error {
	return c.announce(ctx, tenant, 0, fn)
}

func (c *cache) announce(ctx context.Context, owner string, remembered int, fn func(pgx.Tx) error) error {
	announced := false
	err := c.db.Tx(ctx, func(tx pgx.Tx) error {
		if err := fn(tx); err != nil {
			return err
		}
		announced = true
		// This row's lock is always a transaction's last, so it is held briefly and cannot deadlock.
		_, err := tx.Exec(ctx, `
			UPDATE sealpost.access_changes SET version = version + 1, tenants = ($1::text || tenants)[:$2]`, owner, remembered)
		return err
	})
	if announced { // even after an error: a commit can take effect and lose its answer
		c.mu.Lock()
		defer c.mu.Unlock()
		c.dropLocked(func(other string) bool { return other == owner })
	}
	return err
}

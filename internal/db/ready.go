package db

import (
	"context"
	"errors"
	"time"
)

// A disk counts as full for this long after a statement found it so.
const diskFullFor = 3 * time.Second

var errDiskFull = errors.New("the database's disk is full")

// Ready returns nil if an event could be stored now: the server takes a write, its synchronous
// standby confirms that in time, and its disk has not just been found full.
func (d *DB) Ready(ctx context.Context) error {
	if at := d.diskFullAt.Load(); at != nil && time.Since(*at) < diskFullFor {
		return errDiskFull
	}
	// Anyone may ask, so the checks that come together share one write.
	result := d.readiness.DoChan("", func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readyDeadline)
		defer cancel()
		return nil, d.Confirm(ctx)
	})
	select {
	case r := <-result:
		return r.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}

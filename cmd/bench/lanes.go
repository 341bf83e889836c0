package main

import (
	"context"
	"fmt"
	"time"
)

// A measure of idle lanes is true only if no node holds them. These look that up, and say so if one does.

// awaitReleased waits until every delivery is logged and every lane is idle.
func (n *node) awaitReleased(ctx context.Context) error {
	const patience, gap = 30 * time.Second, 250 * time.Millisecond
	var pending, held int
	released, err := eventually(ctx, patience, gap, func() (bool, error) {
		err := n.query(ctx, database, `SELECT (SELECT count(*) FROM sealpost.queue), count(holder) FROM sealpost.lanes`, &pending, &held)
		return pending+held == 0, err
	})
	if !released && err == nil {
		report("NOT IDLE", "%d lanes were held and %d deliveries pending after a wait of %v", held, pending, patience)
	}
	return err
}

// checkReleased looks, right after a load on idle lanes, at those whose turn would have come within a second.
func (n *node) checkReleased(ctx context.Context) error {
	var next, held int
	err := n.query(ctx, database, fmt.Sprintf(`SELECT count(*), count(holder) FROM sealpost.lanes WHERE subscription_id IN (
		SELECT subscription_id FROM sealpost.attempts GROUP BY 1 HAVING max(started_at) < now() - interval '%d ms'
		EXCEPT SELECT subscription_id FROM sealpost.queue)`, // an attempt that was just made is not logged yet
		(idleGap-time.Second).Milliseconds()), &next, &held)
	if err == nil && (held > 0 || next == 0) {
		report("NOT IDLE", "%d lanes had rested for %v, and %d of those were still held", next, idleGap-time.Second, held)
	}
	return err
}

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os/exec"
	"slices"
	"strconv"
	"time"
)

func (b *bench) takeover(ctx context.Context) error {
	heading("From the loss of the node that holds a busy lane to the next arrival, %d strikes each", b.Strikes)
	for _, signal := range []string{"KILL", "STOP"} {
		var waits []time.Duration
		duplicates := 0
		for i := range b.Strikes {
			// The golden ratio spreads the strikes over a heartbeat of any period up to the span.
			const span = 3 * time.Second
			_, phase := math.Modf(float64(i) * math.Phi)
			err := b.withNode(ctx, 1, func(n *node) error {
				wait, err := n.strike(ctx, signal, time.Duration(phase*float64(span)))
				waits, duplicates = append(waits, wait), duplicates+n.receiver.now().duplicates
				return err
			})
			if err != nil {
				return err
			}
		}
		report("SIG"+signal, "%.1f s (%.1f to %.1f), %d duplicates",
			median(waits).Seconds(), slices.Min(waits).Seconds(), slices.Max(waits).Seconds(), duplicates)
	}
	return nil
}

// strike lets the node take a lane, starts a second one to publish through, and signals the first.
func (n *node) strike(ctx context.Context, signal string, after time.Duration) (wait time.Duration, err error) {
	const lead, patience, aftermath = 500 * time.Millisecond, 2 * time.Minute, time.Second
	l, err := n.healthyLoad(ctx)
	if err != nil {
		return 0, err
	}
	survivor, err := n.serve(ctx)
	if err != nil {
		return 0, err
	}
	defer survivor.kill()
	l.url = survivor.url
	n.receiver.keep()
	publish := func(ctx context.Context) error {
		return paced(ctx, patience, func(ctx context.Context, i int) error { return l.request(ctx, i, 1) })
	}
	err = during(ctx, publish, func(ctx context.Context) error {
		if err := pause(ctx, lead+after); err != nil {
			return err
		}
		if err := n.wantOneLaneHeld(ctx); err != nil {
			return err
		}
		if err := n.signal(ctx, signal); err != nil {
			return err
		}
		struck := time.Since(epoch)
		arrived, err := eventually(ctx, patience, 100*time.Millisecond, func() (bool, error) {
			for _, a := range n.receiver.kept() {
				if a.sent > struck { // so only the survivor can have sent it
					wait = a.at - struck
					return true, nil
				}
			}
			return false, nil
		})
		if !arrived {
			return errors.Join(errors.New("the lane was not taken over"), err)
		}
		if signal == "STOP" { // a node that thaws may repeat what it had in hand
			err = n.signal(ctx, "CONT")
		}
		return errors.Join(err, pause(ctx, aftermath))
	})
	return wait, err
}

func (n *node) wantOneLaneHeld(ctx context.Context) error {
	metrics, err := fetch(ctx, n.client, http.MethodGet, n.metricsURL+"/metrics", http.Header{}, nil)
	if err == nil && !bytes.Contains(metrics, []byte("\nsealpost_lanes_held 1\n")) {
		return errors.New("the node that was to be struck does not hold the lane")
	}
	return err
}

// signal goes through the shell, because package syscall lacks SIGSTOP on some systems.
func (p *process) signal(ctx context.Context, name string) error {
	if out, err := exec.CommandContext(ctx, "sh", "-c", `kill -s "$1" "$2"`, "sh", name, strconv.Itoa(p.pid())).CombinedOutput(); err != nil {
		return fmt.Errorf("send SIG%s: %w: %s", name, err, out)
	}
	return nil
}

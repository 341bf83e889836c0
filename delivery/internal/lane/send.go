package lane

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/outgoing"
)

const (
	// While the window is full and the lane has no failures, the window grows by one this often even if
	// no answer arrives. A few slow requests then do not hold up the rest.
	growEvery = 100 * time.Millisecond
	// Under a rate limit a start may count as up to this much earlier than it was, so that late timers
	// and fetches do not lower the rate.
	paceSlack = 2 * time.Millisecond
)

// window returns how many attempts may be in flight now. It grows with each success, up to the
// subscription's MaxInFlight, and shrinks when the receiver does not answer.
func (h *holder) window() int { return min(h.state.window(), h.current.MaxInFlight) }

// proven reports whether the receiver succeeded lately, has not failed since and is not hanging now. A
// proven lane may use more of the node's sockets and memory.
func (h *holder) proven() bool {
	stuck := h.sending > 0 && time.Since(h.activeAt) > max(slowAnswer, 2*h.state.LastDuration)
	return !stuck && h.state.Failures == 0 && time.Since(h.state.SucceededAt) < provenFor
}

func (h *holder) socketClaim() socketClaim {
	return socketClaim{tenant: h.current.Space.Tenant, proven: h.proven()}
}

// roomCheckInterval returns how long a lane without room waits before it checks again. Room can come
// with no answer from the receiver: the window may grow, or another lane may free a socket.
func (h *holder) roomCheckInterval() time.Duration {
	if h.sockets.free(h.socketClaim()) > 0 || h.proven() {
		return growEvery
	}
	return 10 * growEvery // thousands of unproven lanes may be waiting for a socket
}

// hasRoom reports whether the in-flight limits allow another start.
func (h *holder) hasRoom() bool {
	if h.mode() != anyDue {
		// This lane sends one delivery at a time, and the previous one must be logged as well as
		// answered. Otherwise a crash would send the previous one again, after this one.
		return len(h.claimed) == len(h.ready)
	}
	return h.sending == 0 || h.sending < h.window() && h.sockets.free(h.socketClaim()) > 0
}

// earliestStart returns the time before which no attempt may start. It is the latest of the pause after
// a fault, Retry-After, the rate limit and the circuit breaker's next probe. A retry by hand waits for
// neither Retry-After nor the breaker.
func (h *holder) earliestStart() time.Time {
	start := h.pausedUntil
	if !h.byHand {
		start = latest(start, h.state.HeldUntil)
	}
	if pace := h.current.pace(); pace > 0 {
		start = latest(start, h.state.StartedAt.Add(pace))
	}
	if h.state.failing() && !h.byHand {
		start = latest(start, h.state.ProbeAt)
	}
	return start
}

// mayStartNow reports whether the subscription's status and the clock allow a start.
func (h *holder) mayStartNow() bool {
	return h.current.sendable() && h.reports.disable == "" && !time.Now().Before(h.earliestStart())
}

func (h *holder) growIfStuck(now time.Time) {
	if h.current == nil || h.sending < h.window() || h.nothingToStart() || h.state.Failures > 0 {
		return
	}
	if now.Sub(latest(h.activeAt, h.grownAt)) >= growEvery {
		h.state.grow(h.current.MaxInFlight)
		h.grownAt = now
	}
}

// startReady starts as many of the items read as the limits allow.
func (h *holder) startReady() {
	if len(h.ready) == 0 || h.target.Load() == nil {
		return
	}
	if time.Since(h.fetchedAt) >= readyLife {
		h.dropReady()
	}
	for len(h.ready) > 0 && h.mayStartNow() && h.hasRoom() {
		r := &result{item: h.ready[0], holder: h}
		if h.sending == 0 {
			h.activeAt = time.Now()
		} else if r.socket = h.sockets.take(h.socketClaim()); r.socket == nil {
			return
		}
		h.ready[0], h.ready = nil, h.ready[1:]
		h.sending++
		r.item.isProbe, r.item.duringHold = h.state.failing(), h.state.held()
		if pace := h.current.pace(); pace > 0 {
			h.state.StartedAt = latest(h.state.StartedAt.Add(pace), time.Now().Add(-paceSlack))
		}
		go h.send(r, h.class())
	}
}

func (h *holder) class() class {
	switch {
	case h.proven():
		return provenLane
	case h.state.slow() || time.Since(h.activeAt) > slowAnswer:
		return slowLane
	}
	return newLane
}

// send makes one attempt and puts the result in the holder's inbox. It runs in a goroutine of its own.
func (h *holder) send(r *result, c class) {
	h.inFlight.Add(1)
	h.attemptContained(r, c)
	r.withdrawn = r.Interrupted && h.target.Load() != r.item.target
	h.inFlight.Add(-1)
	h.sockets.give(r.socket)
	// If the lease is no longer trusted, this process may have been frozen during the attempt. A
	// missing answer then says nothing about the receiver, and is not counted against it.
	r.Interrupted = r.Interrupted || r.Status == 0 && !h.trusted()
	h.inbox.put(func(m *mail) { m.sent = append(m.sent, r) })
}

// attemptContained makes the attempt and recovers from a panic in it. A panic is Sealpost's own fault,
// so the attempt counts as interrupted and the delivery loses none of its tries.
func (h *holder) attemptContained(r *result, c class) {
	defer func() {
		if cause := recover(); cause != nil {
			_ = contain.Caught(h.cfg.Logger.With("webhook_id", h.webhookID()), "an attempt", cause)
			r.Interrupted, r.panicked = true, true
		}
	}()
	r.Result = h.attempt(r.item, c)
}

func (h *holder) attempt(it *item, c class) attempt.Result {
	interrupted := attempt.Result{Interrupted: true}
	it.Format = it.target.Format
	var body attempt.Body
	if it.data != nil {
		body, it.data = attempt.BytesBody(it.Body(it.data)), nil
	} else {
		large, err := h.bodies.load(h.attempts, h.stopping, it, c)
		if err != nil {
			return interrupted
		}
		defer large.release()
		body = large
	}
	message := it.Message(h.id, it.attemptCount+1)
	if !h.trusted() || h.target.Load() != it.target {
		return interrupted
	}
	if it.traceParent == "" {
		return it.target.endpoint.Send(h.attempts, message, body)
	}
	return h.sendTraced(it, message, body)
}

// sendTraced makes the attempt a child of the span that published the event.
func (h *holder) sendTraced(it *item, message outgoing.Message, body attempt.Body) attempt.Result {
	carrier := propagation.MapCarrier{"traceparent": it.traceParent, "tracestate": it.traceState}
	ctx, span := h.cfg.Tracer.Start(propagation.TraceContext{}.Extract(context.Background(), carrier), "attempt",
		trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(
			attribute.String("sealpost.webhook_id", it.target.ID),
			attribute.String("sealpost.delivery_id", message.DeliveryID),
			attribute.Int("sealpost.attempt", message.Number)))
	defer span.End()
	propagation.TraceContext{}.Inject(ctx, carrier)
	message.TraceParent, message.TraceState = carrier["traceparent"], carrier["tracestate"]

	result := it.target.endpoint.Send(h.attempts, message, body)
	if result.Status != 0 {
		span.SetAttributes(attribute.Int("http.response.status_code", result.Status))
	}
	if !result.Succeeded() {
		span.SetStatus(codes.Error, result.ErrorCode)
	}
	return result
}

// finish judges an attempt that has ended and hands it to the recorder.
func (h *holder) finish(r *result) {
	h.sending--
	it := r.item
	h.cfg.Observe(r.Result)
	if r.Interrupted {
		h.unclaim(it)
		switch {
		case r.panicked:
			h.pausedUntil = time.Now().Add(linger)
		case r.OwnFault != "":
			h.pausedUntil = time.Now().Add(retryAfterOwnFault)
		case !r.withdrawn:
			h.pausedUntil = time.Now().Add(retryAfterFault)
		}
		return
	}
	h.activeAt = time.Now()
	v := judge(r.Result, it.tries+1, it.target.Retry)
	r.status, r.wait = v.status, v.wait
	r.blocksLane = h.mode() != anyDue || v.gone

	switch {
	case it.isTest:
		if r.status == Pending {
			r.status = Failed
		}
	case it.target.JudgedSince.Equal(h.current.JudgedSince): // else the result is from before a new URL or a re-enabling
		wasFailing := h.state.failing()
		if reason := h.state.applyResult(r.Result, v, it.isProbe, h.current.MaxInFlight); reason != "" {
			h.reports.disable, r.disables = reason, true
			h.reports.unlogged++
		}
		if it.duringHold && r.Succeeded() { // the receiver is back sooner than it said
			h.state.HeldUntil, h.reports.heldUntil = time.Time{}, time.Time{}
		}
		if h.state.failing() != wasFailing || v.hold > 0 {
			h.dropReady()
			h.moreDue = true
		}
	}
	h.recorder.add(r)
}

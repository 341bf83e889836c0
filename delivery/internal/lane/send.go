package lane

import (
	"context"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
)

// This many goroutines stay to make later attempts, because growing a new one's stack costs a tenth of
// an attempt.
const maxIdleSenders = 128

// senders makes attempts, each in a goroutine of its own.
type senders struct {
	r              *Runner
	next           chan *work
	idle, inFlight atomic.Int64
}

// work is the Work of a schedule.Attempt: an attempt on its way into the log.
type work struct {
	*schedule.Attempt
	target *target
	// entries has one for each of its deliveries. Unless it is a batch, that is single.
	entries []entry
	single  [1]entry
	ctx     context.Context
	cancel  context.CancelFunc

	result attempt.Result
	wait   time.Duration // from its end to the next attempt
	// memory is its share of the budget for composed bodies, which it has until it is logged.
	memory share
	logged logged
	// blocked means that it could not be logged with the others, because of a lock.
	blocked bool
}

// entry is one delivery of an attempt.
type entry struct {
	item
	work *work
	// status is "" until it is known. result is the attempt's, or else tells of a transform's fault.
	status string
	result *attempt.Result
	// sent is its body, if the log must keep that.
	sent []byte
	// logged says that the entry's row has been written.
	logged bool
}

func workOf(a *schedule.Attempt) *work { return a.Work.(*work) }

func newSenders(r *Runner) *senders { return &senders{r: r, next: make(chan *work)} }

// Start implements schedule.World.
func (p *senders) Start(a *schedule.Attempt) {
	w := &work{Attempt: a, target: targetOf(a.Rules)}
	if w.entries = w.single[:]; a.Members == nil {
		w.single[0].item = *a.Payload.(*item)
	} else {
		w.entries = make([]entry, len(a.Members))
	}
	for i := range a.Members {
		w.entries[i].item, a.Members[i].Payload = *a.Members[i].Payload.(*item), nil
	}
	for i := range w.entries {
		e := &w.entries[i]
		e.work, e.result, e.Format, e.Tenant = w, &w.result, w.target.Format, w.target.Space.Tenant
		if len(w.entries) == 1 && e.size > inlineLimit(a.Class) {
			e.envelope = nil
		}
	}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	a.Payload, a.Work = nil, w
	p.inFlight.Add(1)
	select {
	case p.next <- w:
	default:
		go p.serve(w)
	}
}

// Interrupt implements schedule.World.
func (p *senders) Interrupt(a *schedule.Attempt) { workOf(a).cancel() }

func (p *senders) serve(w *work) {
	for w != nil {
		p.send(w)
		if w = nil; p.idle.Add(1) <= maxIdleSenders {
			select {
			case w = <-p.next:
			case <-p.r.stopping:
			}
		}
		p.idle.Add(-1)
	}
}

// send makes one attempt and tells the scheduler how it ended.
func (p *senders) send(w *work) {
	var outcome schedule.Outcome
	var pause time.Duration
	switch err := p.attemptContained(w); {
	case err != nil:
		w.result.Interrupted, pause = true, pauseAfterError
	case w.result.OwnFault != "":
		pause = pauseAfterOwnFault
	case !w.result.Interrupted:
		outcome = w.judge()
	}
	for i := range w.entries {
		w.entries[i].envelope = nil
	}
	if !w.target.rewrites {
		w.memory.release()
	}
	w.cancel()
	if !outcome.Unsent {
		p.r.cfg.Observe(w.result)
	}
	p.inFlight.Add(-1)
	p.r.tell(func(s *schedule.Scheduler, now time.Time) {
		if pause > 0 {
			s.Pause(now, w.Lane, pause)
		}
		if s.Ended(now, w.Attempt, outcome); w.Status == "" {
			w.memory.release() // it will not be logged
		}
	})
}

// attemptContained makes the attempt and recovers from a panic in it. A panic is Sealpost's own fault,
// so the delivery loses none of its tries.
func (p *senders) attemptContained(w *work) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = contain.Caught(p.r.cfg.Logger.With("webhook_id", ids.Subscription(w.Lane)), "an attempt", cause)
		}
	}()
	w.result = p.attempt(w)
	return nil
}

var interrupted = attempt.Result{Interrupted: true}

func (p *senders) attempt(w *work) attempt.Result {
	if w.target.composer != nil {
		return p.attemptComposed(w)
	}
	it := &w.entries[0].item
	if failure := w.target.endpoint.Authorize(w.ctx); failure != nil {
		return *failure
	}
	var body attempt.Body = attempt.BytesBody(it.body())
	if it.envelope == nil {
		large, err := p.r.bodies.load(w.ctx, w.target.Space.ID, it, w.Class)
		if err != nil {
			return interrupted
		}
		defer large.release()
		body = large
	}
	if mayHaveWaited := it.envelope == nil || w.target.OAuth2 != nil; mayHaveWaited && !p.stillWanted(w) {
		return interrupted
	}
	return p.request(w, it.Message(w.Lane, it.attemptCount+1), body)
}

// request sends the attempt's one request. A batch continues the trace of its first member.
func (p *senders) request(w *work, message outgoing.Message, body attempt.Body) attempt.Result {
	if !p.r.trusted(time.Now()) { // the process may have been frozen since the start
		return interrupted
	}
	if w.entries[0].traceParent == "" {
		return w.target.endpoint.Send(w.ctx, message, body)
	}
	return p.sendTraced(w, message, body)
}

// stillWanted waits for the attempt's turn, and reports whether it may be sent.
func (p *senders) stillWanted(w *work) (wanted bool) {
	for {
		var wait time.Duration
		if p.r.tell(func(s *schedule.Scheduler, now time.Time) { wanted, wait = s.Wanted(now, w.Attempt) }); wait == 0 {
			return wanted
		}
		clock.Sleep(w.ctx, wait)
	}
}

// sendTraced makes the attempt a child of the span that published the event.
func (p *senders) sendTraced(w *work, message outgoing.Message, body attempt.Body) attempt.Result {
	carrier := propagation.MapCarrier{"traceparent": w.entries[0].traceParent, "tracestate": w.entries[0].traceState}
	ctx, span := p.r.cfg.Tracer.Start(propagation.TraceContext{}.Extract(context.Background(), carrier), "attempt",
		trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(
			attribute.String("sealpost.webhook_id", w.target.ID),
			attribute.String("sealpost.delivery_id", message.DeliveryID),
			attribute.Int("sealpost.attempt", message.Number)))
	defer span.End()
	propagation.TraceContext{}.Inject(ctx, carrier)
	message.TraceParent, message.TraceState = carrier["traceparent"], carrier["tracestate"]

	result := w.target.endpoint.Send(w.ctx, message, body)
	if result.Status != 0 {
		span.SetAttributes(attribute.Int("http.response.status_code", result.Status))
	}
	if !result.Succeeded() {
		span.SetStatus(codes.Error, result.ErrorCode)
	}
	return result
}

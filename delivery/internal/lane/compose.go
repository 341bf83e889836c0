package lane

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/delivery/internal/schedule"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing"
	"github.com/sealpost/sealpost/internal/sandbox"
)

// TransformError is the error code of an attempt whose script has failed, so that no request was made.
const TransformError = "TRANSFORM_ERROR"

// TransformFault returns the result of such an attempt.
func TransformFault(fault string) attempt.Result {
	return attempt.Result{StartedAt: time.Now(), ErrorCode: TransformError, ErrorMessage: "the transform failed: " + fault}
}

// attemptComposed is an attempt with a transform, a chat format or a batch. It gives a status to the
// entries that are not sent, and drops those that must wait for another request.
func (p *senders) attemptComposed(w *work) attempt.Result {
	request, err := p.composeWithinBudget(w)
	if err != nil {
		return interrupted
	}
	clear(w.entries[len(request.Parts):])
	w.entries = w.entries[:len(request.Parts)]
	for i, part := range request.Parts {
		e := &w.entries[i]
		switch e.envelope = nil; {
		case part.Fault != "":
			e.status, e.result = Failed, new(TransformFault(part.Fault))
			p.r.cfg.Observe(*e.result)
		case part.Body == nil:
			e.status = Skipped
		case w.target.rewrites:
			e.sent = part.Body
		}
	}
	if request.Body == nil {
		return attempt.Result{StartedAt: time.Now()}
	}
	p.watchForWaiters(w.ctx, w)
	if failure := w.target.endpoint.Authorize(w.ctx); failure != nil {
		return *failure
	}
	if !p.stillWanted(w) {
		return interrupted
	}
	return p.request(w, request.Message, attempt.BytesBody(request.Body))
}

// composeWithinBudget makes the body, with room for it in w.memory. The size of a script's output is known
// only afterwards. If there is no room for it then, it is dropped, and made again when there is.
func (p *senders) composeWithinBudget(w *work) (outgoing.Request, error) {
	const format = 4 << 10 // the most that one adds to an event
	free, input := inlineProven, w.entries[0].size+format
	switch {
	case len(w.entries) > 1: // the scheduler has found room for these
		input = 0
		for _, d := range w.Members {
			free += d.Size
		}
	case w.target.Script == nil && w.entries[0].IsChat(): // the data is summarised as soon as it has been read
		input = 0
	}
	charge := func(size int) int {
		if size <= free {
			return 0
		}
		return size
	}
	w.memory = p.r.composed.share(w)
	for need := charge(input); ; {
		if err := w.memory.await(w.ctx, need); err != nil {
			return outgoing.Request{}, err
		}
		request, err := p.compose(w)
		if err != nil || w.memory.resize(charge(len(request.Body))) {
			return request, err
		}
		need = max(need, len(request.Body), sandbox.MaxOutput+len("[]")) // which the next body cannot pass
	}
}

func (p *senders) compose(w *work) (outgoing.Request, error) {
	if w.memory.bytes > 0 { // the sandbox may keep it waiting
		watching, stop := context.WithCancel(w.ctx)
		defer stop()
		p.watchForWaiters(watching, w)
	}
	parts, err := p.loadParts(w.ctx, w)
	if err != nil {
		return outgoing.Request{}, err
	}
	return w.target.composer.Compose(w.ctx, w.Lane, parts)
}

var readManyData = db.IndexQuery{SQL: `
	SELECT ordinal, data FROM unnest($2::uuid[]) WITH ORDINALITY w (event, ordinal),
		LATERAL (SELECT data FROM sealpost.events WHERE space_id = $1 AND id = w.event OFFSET 0) e`}

// loadParts returns the entries with their data. It reads in one statement what has not come with them.
func (p *senders) loadParts(ctx context.Context, w *work) ([]outgoing.Part, error) {
	parts := make([]outgoing.Part, len(w.entries))
	var lacking []*outgoing.Part
	for i := range w.entries {
		e := &w.entries[i]
		if parts[i] = (outgoing.Part{Event: e.Event, Number: e.attemptCount + 1, Data: e.data()}); parts[i].Data == nil {
			lacking = append(lacking, &parts[i])
		}
	}
	if lacking == nil {
		return parts, nil
	}
	return parts, p.r.bodies.readAll(ctx, w.target.Space.ID, lacking, w.Class)
}

func (b *bodies) readAll(ctx context.Context, spaceID int64, parts []*outgoing.Part, c schedule.Class) error {
	if err := b.reads[c].Acquire(ctx, 1); err != nil {
		return err
	}
	defer b.reads[c].Release(1)
	found := 0
	err := readManyData.Run(ctx, b.db, func(rows pgx.Rows) error {
		var ordinal int
		var data []byte
		err := rows.Scan(&ordinal, &data)
		if found++; err == nil {
			parts[ordinal-1].Data = data
		}
		return err
	}, spaceID, db.Column(parts, func(part *outgoing.Part) ids.Long { return part.ID }))
	if err == nil && found < len(parts) {
		err = pgx.ErrNoRows // an event was erased
	}
	return err
}

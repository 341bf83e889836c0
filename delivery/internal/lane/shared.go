package lane

import (
	"github.com/sealpost/sealpost/internal/contain"
)

// gentleBatch limits how much goes into one statement for slow receivers, so that it takes only a few
// milliseconds. Receivers that began to hang together also time out together, and healthy lanes must
// not wait behind that burst.
const gentleBatch = 64

// shared returns a Group's Run that makes one statement for many lanes, and then calls done with its
// error. If that is not an outage of the database, the batch is split, so that only the lane at fault fails.
func shared[T any](r *Runner, statement func([]T) error, done func([]T, error)) (run func([]T)) {
	return func(batch []T) {
		err := contain.Run(r.cfg.Logger, "a statement for lanes", func() error { return statement(batch) })
		if err != nil && !isTransient(err) && len(batch) > 1 {
			run(batch[:len(batch)/2])
			run(batch[len(batch)/2:])
			return
		}
		done(batch, err)
	}
}

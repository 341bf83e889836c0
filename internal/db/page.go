package db

import (
	"context"
	"strconv"

	"github.com/jackc/pgx/v5"
)

// Page is a query for the first rows, in some order, of a large table. It is planned for the very
// values that it gets, as the right index depends on whether a filter's value is rare.
//
// Until statistics catch up with a tenant that grows fast, the planner expects a handful of rows,
// and would read them all to sort them. So it must take an index that has the order.
type Page struct {
	SQL string
	// MaySort lifts that rule, for a filter whose own index has another order.
	MaySort bool
}

const planPage = `SELECT set_config('enable_sort', $1, true), set_config('jit', 'off', true),
	set_config('plan_cache_mode', 'force_custom_plan', true)`

// ReadPage runs the query and returns its rows, never nil.
func ReadPage[T any](ctx context.Context, d Batcher, p Page, scan pgx.RowToFunc[T], args ...any) (list []T, err error) {
	var batch pgx.Batch
	batch.Queue(planPage, strconv.FormatBool(p.MaySort))
	batch.Queue(p.SQL, args...).Query(func(rows pgx.Rows) (err error) {
		list, err = pgx.CollectRows(rows, scan)
		return err
	})
	err = send(ctx, d, &batch)
	return list, err
}

// Package page holds what every list shares: a limit, a cursor, and a page of results.
package page

import "github.com/sealpost/sealpost/internal/fault"

// The number of rows in a page.
const (
	DefaultLimit = 50
	MaxLimit     = 250
)

// Request asks for one page. The zero value asks for the first, of the default size.
type Request struct {
	Limit  int
	Cursor string
}

// Size returns the number of rows to return, or an error if the limit is out of range.
func (r Request) Size() (int, error) {
	switch {
	case r.Limit == 0:
		return DefaultLimit, nil
	case r.Limit < 0 || r.Limit > MaxLimit:
		return 0, fault.Invalid("limit", "must be between 1 and %d", MaxLimit)
	}
	return r.Limit, nil
}

// ErrCursor is the answer to a cursor that this list did not give out.
var ErrCursor error = fault.Invalid("cursor", "is not a next_cursor of this list")

// Page is one page of a list. Data is never nil, and NextCursor is nil on the last page.
type Page[T any] struct {
	Data       []T     `json:"data" nullable:"false"`
	NextCursor *string `json:"next_cursor"`
}

// Of makes a page of size rows from a query that asked for size+1.
func Of[T any](rows []T, size int, cursor func(T) string) Page[T] {
	if len(rows) <= size {
		return Page[T]{Data: append([]T{}, rows...)}
	}
	return Page[T]{Data: rows[:size], NextCursor: new(cursor(rows[size-1]))}
}

package svix

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/page"
)

// list is one page. Iterator leads to the next, and PrevIterator to the one before. Done says that there is no
// more in the direction that was asked for.
type list[T any] struct {
	Data         []T     `json:"data"`
	Iterator     *string `json:"iterator"`
	PrevIterator *string `json:"prevIterator"`
	Done         bool    `json:"done"`
}

// previous starts an iterator that leads backwards. The rest of an iterator is a cursor, which never starts so.
const previous = "-"

// paging is a request for a page.
type paging struct {
	page.Request
	// ascending is the direction to read in. For a PrevIterator it is against the list's order, and backwards is set.
	ascending, backwards bool
}

// paging reads the parameters of a list whose order is fixed. A limit above the largest is the largest.
func (q *query) paging(ascending bool) paging {
	p := paging{Request: page.Request{Limit: page.DefaultLimit}}
	if text := q.text("limit"); text != "" {
		limit, err := strconv.ParseUint(text, 10, 64)
		if limit == 0 || errors.Is(err, strconv.ErrSyntax) {
			q.refuse("limit", fault.Invalid("limit", "must be a whole number from 1 to %d", page.MaxLimit))
		}
		p.Limit = int(min(limit, page.MaxLimit))
	}
	p.Cursor, p.backwards = strings.CutPrefix(q.text("iterator"), previous)
	p.ascending = ascending != p.backwards
	return p
}

// orderedPaging is paging for a list that takes the parameter order.
func (q *query) orderedPaging(ascending bool) paging {
	return q.paging(ascending != choice(q, "order", map[string]bool{"ascending": !ascending, "descending": ascending}))
}

// listOf makes the reply from a page that was read in p's direction, and from its rows as they are shown.
func listOf[Row, Shown any](p paging, read page.Page[Row], cursor func(Row) string, shown []Shown) list[Shown] {
	l := list[Shown]{Data: append([]Shown{}, shown...), Done: read.NextCursor == nil}
	var near *string
	far := read.NextCursor // a search that ran out of time has got further than its last row
	if rows := read.Data; len(rows) > 0 {
		if near = new(cursor(rows[0])); far == nil {
			far = new(cursor(rows[len(rows)-1]))
		}
	}
	if p.backwards {
		slices.Reverse(l.Data)
		near, far = far, near
	}
	if l.Iterator = far; near != nil {
		l.PrevIterator = new(previous + *near)
	}
	return l
}

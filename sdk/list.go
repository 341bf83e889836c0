package sdk

import (
	"context"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

const largestPage = 250

// Page is a part of a list.
type Page[T any] struct {
	Data []T `json:"data"`
	// NextCursor is empty on the last page of a list, and never in the feed. Only that marks the end:
	// the server reads a limited amount for one page, so a filtered list can have short and empty pages.
	NextCursor string `json:"next_cursor"`
}

// List is a list on the server, newest first unless its method says otherwise. Making one sends no request.
type List[T any] struct {
	client *Client
	call   call
}

func list[T any](c *Client, k call) List[T] {
	k.method = http.MethodGet
	return List[T]{c, k}
}

// All yields every item, fetching pages as they are needed. An error is the last thing that it yields.
func (l List[T]) All(ctx context.Context) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := ""; ; {
			page, err := l.Page(ctx, cursor, largestPage)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Data {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = page.NextCursor; cursor == "" {
				return
			}
		}
	}
}

// Page returns the page at a cursor, or the first for "". It holds up to limit items: 50 for 0, and 250 at most.
func (l List[T]) Page(ctx context.Context, cursor string, limit int) (Page[T], error) {
	k := l.call
	k.query = query("cursor", cursor, "limit", number(limit))
	maps.Copy(k.query, l.call.query)
	page, err := fetch[Page[T]](ctx, l.client, k)
	if err == nil && page.Data == nil {
		err = errNotSealpost
	}
	return page, err
}

// query takes names and values in turn, and leaves out the empty values.
func query(pairs ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			values.Set(pairs[i], pairs[i+1])
		}
	}
	return values
}

func number(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

package svix

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/input"
)

// query reads parameters, and keeps the first fault that it finds. Unknown ones pass, and a blank one is absent.
type query struct {
	values url.Values
	err    error
}

func (c *call) query() *query {
	values, err := url.ParseQuery(c.Request.URL.RawQuery)
	if err != nil {
		err = fault.Invalid("query", "cannot be read; write %% as %%25 and ; as %%3B")
	}
	return &query{values, err}
}

func (q *query) refuse(name string, err error) {
	if f := fault.As(err); f != nil && q.err == nil {
		q.err = fault.Invalid("query."+name, "%s", f.Message)
	}
}

func (q *query) text(name string) string {
	const longest = 500
	text := strings.TrimSpace(q.values.Get(name))
	q.refuse(name, fault.CheckText(name, text, longest))
	return text
}

func (q *query) boolean(name string, initial bool) bool {
	value, err := strconv.ParseBool(cmp.Or(q.text(name), strconv.FormatBool(initial)))
	if err != nil {
		q.refuse(name, fault.Invalid(name, "must be true or false"))
	}
	return value
}

func (q *query) time(name string) (at time.Time) {
	if text := q.text(name); text != "" {
		var err error
		at, err = input.Time(name, text)
		q.refuse(name, err)
	}
	return at
}

// list takes each way in which SDKs write one: a,b or a repeated name, which may have [] or [0] after it.
func (q *query) list(name string) (items []string) {
	for key, values := range q.values {
		if key != name && !strings.HasPrefix(key, name+"[") {
			continue
		}
		for item := range strings.SplitSeq(strings.Join(values, ","), ",") {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, item)
			}
		}
	}
	return items
}

// choice returns what the parameter's value stands for, or the zero value if it is absent.
func choice[T any](q *query, name string, meanings map[string]T) T {
	text := strings.ToLower(q.text(name))
	meaning, known := meanings[text]
	if !known && text != "" {
		q.refuse(name, fault.Invalid(name, "must be one of: %s", strings.Join(slices.Sorted(maps.Keys(meanings)), ", ")))
	}
	return meaning
}

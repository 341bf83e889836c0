package console

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/export"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/subscriptions"
)

// deliveryRow is a line of the log. To is nil if the subscription has been deleted.
type deliveryRow struct {
	delivery.Row
	To *subscriptionRow
}

// State is the delivery's status, or retrying.
func (d deliveryRow) State() string {
	failed := d.AttemptCount > 0 && (d.LastResponseStatus == nil || *d.LastResponseStatus/100 != 2)
	if d.Status == delivery.Pending && (failed || d.To != nil && d.To.Health == subscriptions.Failing) {
		return delivery.Retrying
	}
	return d.Status
}

// deliveryTable is what the template of that name draws.
type deliveryTable struct {
	Rows []deliveryRow
	// Selectable gives the rows checkboxes for the form around the table.
	Selectable bool
}

func (req *request) deliveryTable(list []delivery.Delivery, known []subscriptionRow) (table deliveryTable, err error) {
	byID := make(map[string]*subscriptionRow, len(known))
	for i := range known {
		byID[known[i].ID] = &known[i]
	}
	rows, err := req.Delivery.Rows(req.ctx, req.space, list, previewLength+1)
	for _, row := range rows {
		table.Rows = append(table.Rows, deliveryRow{row, byID[row.WebhookID]})
	}
	return table, err
}

type deliveryLog struct {
	Table         deliveryTable
	Pager         pager
	Search        search
	Subscriptions []choice
	// Query has the page's filters, and the other two the addresses of their exports.
	Query, CSV, JSONLines string
}

// logFilter takes the parameters of GET /v1/deliveries, but q for whatever the visitor has at hand.
func (req *request) logFilter() (delivery.Filter, search, error) {
	f := delivery.Filter{
		WebhookID: req.form.text("webhook_id"), EventID: req.form.text("event_id"),
		Status: req.form.text("status"), ResponseStatus: req.form.number("response_status").Value,
	}
	text := req.form.searched()
	if id := strings.ToLower(text); sealpostID.MatchString(id) && strings.HasPrefix(id, "wh_") {
		f.WebhookID, text = id, ""
	} else if _, ok := ids.ParseEvent(id); ok {
		f.EventID, text = id, ""
	}
	with := func(f delivery.Filter, e delivery.EventFilter) delivery.Filter {
		f.Event, f.Since, f.Until, f.Tag, f.Account, f.IdempotencyKey, f.Words = e.Event, e.Since, e.Until, e.Tag, e.Account, e.IdempotencyKey, e.Words
		return f
	}
	events, s, err := req.eventFilter(text, func(alone delivery.EventFilter) (bool, error) {
		return anyIn(req.Delivery.Deliveries(req.ctx, req.space, with(delivery.Filter{}, alone), page.Request{Limit: 1}))
	})
	return with(f, events), s, err
}

func (req *request) logPage() error {
	id := strings.ToLower(req.form.searched())
	if _, _, ok := ids.ParseDelivery(id); ok {
		return req.redirect(deliveryPath(id))
	}
	filter, s, err := req.logFilter()
	if err != nil {
		return err
	}
	req.form.values.Set("q", cmp.Or(req.form.text("q"), filter.EventID, filter.Event, filter.Tag, filter.IdempotencyKey, filter.Account))
	known, err := req.subscriptionRows(nil)
	if err != nil {
		return err
	}
	found, err := readList(req, func() (page.Page[delivery.Delivery], error) {
		return req.Delivery.Deliveries(req.ctx, req.space, filter, req.page())
	})
	if err != nil {
		return err
	}
	s.noteEnd(len(found.Data), found.NextCursor)
	log := deliveryLog{Pager: req.pager(found.NextCursor), Search: s, Subscriptions: []choice{{"", "All"}}, Query: req.r.URL.RawQuery}
	if log.Table, err = req.deliveryTable(found.Data, known); err != nil {
		return err
	}
	log.Table.Selectable = req.caller.Can(access.WebhooksWrite)
	for _, sub := range known {
		log.Subscriptions = append(log.Subscriptions, choice{sub.ID, sub.Name()})
	}
	query := req.r.URL.Query()
	query.Del("cursor")
	for format, address := range map[string]*string{"csv": &log.CSV, "jsonl": &log.JSONLines} {
		query.Set("format", format)
		*address = withQuery(root+"/deliveries/export", query)
	}
	return req.render("deliveries", "Deliveries", log)
}

func (req *request) exportLog() error {
	filter, _, err := req.logFilter()
	if err = cmp.Or(err, req.form.err()); err != nil {
		return err
	}
	ctx, stop := req.Access.Watch(req.ctx, req.caller)
	defer stop()
	defer context.AfterFunc(req.closing, stop)()
	file := export.File{Format: req.form.text("format"), Marked: true}
	if err = file.Serve(ctx, req.w, req.Delivery, req.space, filter); err != nil && file.Begun {
		if ctx.Err() == nil {
			req.Logger.Warn("an export was broken off", "request_id", access.RequestID(req.w), "error", err)
		}
		return nil
	}
	return err
}

// retrySelected retries what it can, and says how many it could not.
func (req *request) retrySelected() error {
	selected, retried, refusal := req.form.values["id"], 0, ""
	if len(selected) > page.MaxLimit {
		return fault.Invalid("id", "select at most %d deliveries", page.MaxLimit)
	}
	for _, id := range slices.Backward(selected) { // oldest first
		if _, err := req.Delivery.Retry(req.ctx, req.space, id); err == nil {
			retried++
		} else if fault.Is(err, fault.Conflict) || fault.Is(err, fault.NotFound) {
			refusal = fault.As(err).Message
		} else {
			return err
		}
	}
	text := fmt.Sprintf("Retry requested for %d of %d selected.", retried, len(selected))
	if len(selected) == 0 {
		text = "Nothing was retried. Tick the deliveries first."
	} else if refusal != "" {
		text += " " + sentence(refusal)
	}
	query, _ := url.ParseQuery(req.form.text("query")) // what cannot be read is left out
	return req.redirectWith(withQuery(root+"/deliveries", query), flash{Text: text})
}

// readList reads a filtered list, or leaves it empty and the fault of a filter in the form.
func readList[T any](req *request, read func() (page.Page[T], error)) (found page.Page[T], err error) {
	if err = req.form.err(); err == nil {
		found, err = read()
	}
	if known := fault.As(err); known != nil && (slices.Contains([]string{"event", "event_id", "search", "tag", "account", "idempotency_key"}, known.Field)) {
		err = fault.Invalid("q", "%s", known.Message)
	}
	_, err = req.refused(err)
	return found, err
}

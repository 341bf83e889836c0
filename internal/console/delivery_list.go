package console

import (
	"cmp"
	"strings"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/page"
)

// deliveryRow is a line of the log. To is nil if the subscription has been deleted.
type deliveryRow struct {
	delivery.Delivery
	To *subscriptionRow
}

func deliveryRows(list []delivery.Delivery, known []subscriptionRow) []deliveryRow {
	byID := make(map[string]*subscriptionRow, len(known))
	for i := range known {
		byID[known[i].ID] = &known[i]
	}
	rows := make([]deliveryRow, len(list))
	for i, d := range list {
		rows[i] = deliveryRow{d, byID[d.WebhookID]}
	}
	return rows
}

type deliveryLog struct {
	Rows          []deliveryRow
	Pager         pager
	Subscriptions []choice
}

// logPage takes the parameters of GET /v1/deliveries, and q for whatever the visitor has at hand.
func (req *request) logPage() error {
	search := req.form.searched()
	id := strings.ToLower(search)
	if _, _, ok := ids.ParseDelivery(id); ok {
		return req.redirect(deliveryPath(id))
	}
	filter := delivery.Filter{
		WebhookID: req.form.text("webhook_id"), EventID: req.form.text("event_id"), Event: req.form.text("event"),
		Status: req.form.text("status"), ResponseStatus: req.form.number("response_status").Value,
		Since: req.form.time("since"), Until: req.form.time("until"),
	}
	switch _, isSubscription := ids.ParseSubscription(id); {
	case isSubscription:
		filter.WebhookID = id
	case strings.HasPrefix(id, "evt_"):
		filter.EventID = id
	default:
		filter.Event = cmp.Or(search, filter.Event)
	}
	// One box stands for three parameters.
	req.form.values.Set("q", cmp.Or(req.form.text("q"), filter.EventID, filter.Event))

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
	log := deliveryLog{Rows: deliveryRows(found.Data, known), Pager: req.pager(found.NextCursor), Subscriptions: []choice{{"", "All"}}}
	for _, sub := range known {
		log.Subscriptions = append(log.Subscriptions, choice{sub.ID, sub.Name()})
	}
	return req.render("deliveries", "Deliveries", log)
}

// readList reads a filtered list, or leaves it empty and the fault of a filter in the form.
func readList[T any](req *request, read func() (page.Page[T], error)) (found page.Page[T], err error) {
	if err = req.form.err(); err == nil {
		found, err = read()
	}
	if known := fault.As(err); known != nil && (known.Field == "event" || known.Field == "event_id" || known.Field == "search") {
		err = fault.Invalid("q", "%s", known.Message)
	}
	_, err = req.refused(err)
	return found, err
}

package svix

import (
	"context"
	"errors"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

// endpoint is a subscription with its row of svix_endpoints. The subscription's id, its uid and its former id
// all find it, in that order.
type endpoint struct {
	subscriptions.Subscription
	uid string
}

var errNoEndpoint = fault.Missing("endpoint")

// endpointID matches the ids of Svix's endpoints and of our subscriptions.
var endpointID = regexp.MustCompile(`^(ep_[0-9A-Za-z]{27}|wh_[0-9a-z]{13})$`)

func subscriptionNumber(s subscriptions.Subscription) int64 {
	number, _ := ids.ParseSubscription(s.ID)
	return number
}

func (c *call) endpointInPath() (endpoint, error) { return c.endpoint(c.Param("endpoint")) }

func (c *call) endpoint(name string) (endpoint, error) {
	e, err := c.endpointByID(name)
	if fault.Is(err, fault.NotFound) && isName(name) {
		return c.endpointWhere(`$2 IN (uid, former_id) ORDER BY uid = $2 DESC NULLS LAST`, name)
	}
	return e, err
}

func (c *call) endpointByID(id string) (endpoint, error) {
	found, err := c.Delivery.Subscriptions().Get(c.Context, c.space, id)
	if fault.Is(err, fault.NotFound) {
		return endpoint{}, errNoEndpoint
	} else if err != nil {
		return endpoint{}, err
	}
	endpoints, err := c.endpointsOf(found)
	return endpoints[0], err
}

// endpointWhere returns the first endpoint whose row meets a condition on the value $2.
func (c *call) endpointWhere(condition string, value any) (endpoint, error) {
	var number int64
	err := c.DB.QueryRow(c.Context, `SELECT subscription_id FROM sealpost.svix_endpoints WHERE space_id = $1 AND `+condition+` LIMIT 1`,
		c.space.ID, value).Scan(&number)
	if errors.Is(err, pgx.ErrNoRows) {
		return endpoint{}, errNoEndpoint
	} else if err != nil {
		return endpoint{}, err
	}
	return c.endpointByID(ids.Subscription(number))
}

// endpointsOf returns one endpoint for each subscription, even with an error.
func (c *call) endpointsOf(found ...subscriptions.Subscription) ([]endpoint, error) {
	numbers := convert(found, subscriptionNumber)
	list := convert(found, func(s subscriptions.Subscription) endpoint { return endpoint{Subscription: s} })
	rows, _ := c.DB.Query(c.Context, `SELECT subscription_id, coalesce(uid, '') FROM sealpost.svix_endpoints WHERE subscription_id = ANY ($1)`, numbers)
	var number int64
	var uid string
	_, err := pgx.ForEachRow(rows, []any{&number, &uid}, func() error {
		list[slices.Index(numbers, number)].uid = uid
		return nil
	})
	return list, err
}

// addEndpoint creates one. Name, unless it is empty, is one more name that must find it.
func (c *call) addEndpoint(in endpointIn, name string) (e endpoint, err error) {
	var formerID string
	switch e.uid = in.UID.Value; {
	case name == "" || name == e.uid:
	case !isUID(name):
		return e, checkUID("path.endpoint_id", name)
	case !in.UID.Present && !endpointID.MatchString(name):
		e.uid = name
	default:
		formerID = name
	}
	change := in.change(endpoint{})
	change.Format = patch.Set(subscriptions.FormatRaw)
	change.Signatures = patch.Set([]subscriptions.Signature{{Scheme: "svix"}})
	e.Subscription, err = c.Delivery.Subscriptions().Also(func(_ context.Context, tx pgx.Tx, number int64) error {
		return c.saveEndpoint(tx, number, e.uid, formerID, &c.id)
	}).Create(c.Context, c.space, change)
	return e, renamed(err, "tags", "channels")
}

func (c *call) changeEndpoint(old endpoint, in endpointIn) (e endpoint, err error) {
	var save func(pgx.Tx) error
	if e.uid = in.UID.Apply(old.uid, ""); e.uid != old.uid {
		save = func(tx pgx.Tx) error { return c.saveEndpoint(tx, subscriptionNumber(old.Subscription), e.uid, "", nil) }
	}
	e.Subscription, err = c.updateSubscription(old.ID, in.change(old), save)
	return e, renamed(err, "tags", "channels")
}

// updateSubscription makes a change and calls save, unless that is nil. Both take effect or neither does.
func (c *call) updateSubscription(id string, change subscriptions.Change, save func(pgx.Tx) error) (subscriptions.Subscription, error) {
	unsaved := save != nil
	updated, err := c.Delivery.Subscriptions().Also(func(_ context.Context, tx pgx.Tx, _ int64) error {
		if save == nil {
			return nil
		}
		unsaved = false
		return save(tx)
	}).Update(c.Context, c.space, id, change)
	if err == nil && unsaved { // the subscription itself stays as it was
		err = c.DB.Tx(c.Context, save)
	}
	return updated, err
}

// saveEndpoint writes an endpoint's names. A row that exists keeps its former id and its request.
func (c *call) saveEndpoint(tx pgx.Tx, number int64, uid, formerID string, request *ids.Long) error {
	if _, isID := ids.ParseSubscription(uid); isID {
		return fault.Invalid("uid", "cannot have the form of an endpoint's id")
	}
	// A subscription can be deleted through either API, so its names are freed only when they are wanted.
	var inUse bool
	if err := tx.QueryRow(c.Context, `
		WITH named AS (
			SELECT subscription_id, (SELECT deleted_at IS NOT NULL FROM sealpost.subscriptions WHERE id = subscription_id) AS deleted
			FROM sealpost.svix_endpoints
			WHERE space_id = $1 AND subscription_id <> $2 AND (uid IN ($3, $4) OR former_id IN ($3, $4))),
		freed AS (DELETE FROM sealpost.svix_endpoints WHERE subscription_id IN (SELECT subscription_id FROM named WHERE deleted))
		SELECT EXISTS (SELECT FROM named WHERE NOT deleted)`, c.space.ID, number, uid, formerID).Scan(&inUse); err != nil {
		return err
	} else if inUse {
		return taken("uid")
	}
	_, err := tx.Exec(c.Context, `
		INSERT INTO sealpost.svix_endpoints (subscription_id, space_id, uid, former_id, request) VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (subscription_id) DO UPDATE SET uid = $3`, number, c.space.ID, orNull(uid), orNull(formerID), request)
	if db.State(err) == db.UniqueViolation {
		return taken("uid")
	}
	return err
}

package rig

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/subscriptions"
)

func (r *Rig) OK(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

func (r *Rig) Refused(err error, code fault.Code, field string) {
	r.T.Helper()
	if e := fault.As(err); e == nil || e.Code != code || e.Field != field {
		r.T.Fatalf("got %#v, want %s in field %q", err, code, field)
	}
}

func (r *Rig) Exec(sql string, args ...any) {
	r.T.Helper()
	_, err := r.DB.Exec(r.Ctx, sql, args...)
	r.OK(err)
}

func (r *Rig) Count(sql string, args ...any) (n int) {
	r.T.Helper()
	r.OK(r.DB.QueryRow(r.Ctx, sql, args...).Scan(&n))
	return n
}

func (r *Rig) Rows(table string) int { return r.Count(`SELECT count(*) FROM sealpost.` + table) }

// Subscribe adds a subscription to every event; fields are more members of its JSON.
func (r *Rig) Subscribe(url, fields string) subscriptions.Subscription {
	r.T.Helper()
	var change subscriptions.Change
	r.OK(json.Unmarshal(fmt.Appendf(nil, `{"url":%q,"events":["*"],%s}`, url, cmp.Or(fields, `"description":""`)), &change))
	sub, err := r.Subs.Create(r.Ctx, r.Space, change)
	r.OK(err)
	return sub
}

// Receiver starts a receiver and subscribes it.
func (r *Rig) Receiver(answer http.HandlerFunc, fields string) (*testkit.Receiver, subscriptions.Subscription) {
	r.T.Helper()
	receiver := testkit.NewReceiver(r.T, answer)
	return receiver, r.Subscribe(receiver.URL, fields)
}

func (r *Rig) Change(sub subscriptions.Subscription, fields string) {
	r.T.Helper()
	change := ChangeOf(fields)
	change.MaySign = true
	_, err := r.Subs.Update(r.Ctx, r.Space, sub.ID, change)
	r.OK(err)
}

// Fields returns an object's members, as Subscribe and Change take them.
func Fields(object testkit.Object) string {
	text := testkit.Must(json.Marshal(object))
	return string(text[1 : len(text)-1])
}

// Script returns the member transform, for statements that work on the webhook w.
func Script(statements string) string {
	return Fields(testkit.Object{"transform": "function handler(w) {\n" + statements + "\nreturn w }"})
}

func ChangeOf(fields string) (change subscriptions.Change) {
	testkit.Must(0, json.Unmarshal([]byte("{"+fields+"}"), &change))
	return change
}

func (r *Rig) PublishJSON(event, data string) string {
	r.T.Helper()
	receipt, err := r.Publish(r.Ctx, r.Space, delivery.Draft{Event: event, Data: []byte(data)})
	r.OK(err)
	return receipt.ID
}

// PublishMany publishes n events whose data counts from 0.
func (r *Rig) PublishMany(n int) {
	r.T.Helper()
	var drafts []delivery.Draft
	for i := range n {
		if drafts = append(drafts, delivery.Draft{Event: "count", Data: fmt.Append(nil, i)}); len(drafts) == 1000 || i == n-1 {
			_, err := r.PublishBatch(r.Ctx, r.Space, drafts)
			r.OK(err)
			drafts = nil
		}
	}
}

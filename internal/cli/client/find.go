package client

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/tag"
	"github.com/sealpost/sealpost/sdk"
)

// Labels holds the filters that an event itself can be checked against.
type Labels struct {
	Tag     string `help:"Only events with this tag."`
	Account string `help:"Only events of this account."`
}

func (l Labels) match(e sdk.Event) bool {
	wanted := tag.Trim(l.Tag)
	return (wanted == "" || slices.Contains(e.Tags, wanted)) && (l.Account == "" || e.Account == l.Account)
}

// Finding holds the filters that the lists of events and deliveries share.
type Finding struct {
	Labels
	IdempotencyKey string `placeholder:"KEY" help:"Only the event that was published with this key."`
	Search         string `short:"q" placeholder:"TEXT" help:"Only events whose data contains this text, in any letter case."`
}

// timeOf returns how far back a list of events or deliveries has come. Their cursors are ids, and those
// of other lists are not.
func timeOf(cursor string) (_ time.Time, known bool) {
	if event, ok := ids.ParseEvent(cursor); ok {
		return ids.Time(event), true
	}
	if event, _, ok := ids.ParseDelivery(cursor); ok {
		return ids.Time(event), true
	}
	return time.Time{}, false
}

package client

import "github.com/sealpost/sealpost/sdk"

var waitingCauses = map[string]string{
	"suspended":     "the tenant is suspended",
	"paused":        "deliveries are sent when the subscription is resumed",
	"retry_after":   "the receiver asked for a pause",
	"failing":       "the receiver is failing, and is tried with one delivery at a time",
	"rate_limit":    "the limit on requests a second is reached",
	"max_in_flight": "the limit on requests at once is reached",
	"order":         "an earlier delivery has not finished",
}

// explainWaiting says why a backlog waits and until when. A reason that only a newer server knows stands alone.
func explainWaiting(w sdk.Waiting) string {
	text := w.Reason
	if cause, known := waitingCauses[w.Reason]; known {
		text += ": " + cause
	}
	if w.Until != nil {
		text += "; the next request is due at " + cell(w.Until)
	}
	return text
}

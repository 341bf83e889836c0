// Package browse has the types with which the log is read as one list of entries, in either direction. They are
// here and not in package delivery, so that they can change between releases.
package browse

import "time"

// Selection says which entries to browse, and in which direction. Zero fields do not narrow it.
type Selection struct {
	// The entries are events, unless one of these is set. Either needs a WebhookID or an EventID.
	Deliveries, Attempts bool

	WebhookID, EventID, IdempotencyKey string
	// AttemptID selects that one attempt, in place of Attempts, WebhookID and EventID.
	AttemptID string
	// An entry has one of the Events as its name, one of the Statuses, and all of the Tags.
	Events, Statuses, Tags []string
	// ResponseClass is the first digit of an attempt's response status, or 0 for those without a response.
	ResponseClass *int
	// Since is inclusive and Until is not. Both are compared with the entry's At.
	Since, Until time.Time

	// OldestFirst reverses the order, which is by event and then by time, newest first.
	OldestFirst bool
	// WithData fills in Data. A page of large events then holds fewer than the limit.
	WithData bool
}

// Entry is an event, a delivery or an attempt, with what it belongs to.
type Entry struct {
	// ID is that of the event, delivery or attempt. It is also the cursor that follows the entry, in both directions.
	ID string
	// At is when the attempt started, or else when the event was published.
	At time.Time
	// Status is succeeded or failed for an attempt. A delivery may also be skipped, pending, or retrying,
	// which here means pending after an attempt.
	Status string

	EventID, Event, IdempotencyKey string
	Tags                           []string
	Data                           []byte

	WebhookID     string
	NextAttemptAt *time.Time

	DurationMS, ResponseStatus int
	// Response is the start of the response's body, or else why there was no response.
	Response string
	// Requested says that nothing but a person's request can have caused the attempt: it is a test, or follows a success.
	Requested bool
}

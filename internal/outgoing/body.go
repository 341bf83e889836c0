package outgoing

import (
	"net/url"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/internal/rawjson"
)

// These are the formats beside the envelope and those of chat.Services.
const (
	// Raw is the event's data alone.
	Raw = "raw"
	// CloudEvents is version 1.0, in the structured mode.
	CloudEvents = "cloudevents"
)

// Event is a stored event, without its data, on its way to one subscription.
type Event struct {
	ID      ids.Long
	Name    string
	Account string
	// Format is the subscription's, and empty for the envelope too. CloudEvents needs the Tenant.
	Format, Tenant string
}

// IsChat reports whether the event goes to a chat service, which gets a summary of its data.
func (e Event) IsChat() bool { return chat.Services[e.Format] != nil }

// Body returns the body of the request. Unless that is a chat message, it has the publisher's data byte
// for byte.
func (e Event) Body(data []byte) []byte {
	if e.Format == Raw {
		return data
	}
	if service := chat.Services[e.Format]; service != nil {
		return service.Body(chat.Event{ID: ids.Event(e.ID), Name: e.Name, Account: e.Account, Time: ids.Time(e.ID), Data: data})
	}
	body := e.appendHead(make([]byte, 0, len(data)+len(e.Name)+len(e.Account)+128))
	return append(append(body, data...), '}')
}

// DataOf returns the data in an envelope that Body has made of data of that size.
func DataOf(envelope []byte, size int) []byte {
	return envelope[len(envelope)-1-size : len(envelope)-1]
}

// Around returns the parts of the body before and after the data, for data that is sent in pieces. A chat
// message cannot be.
func (e Event) Around() (head, tail []byte) {
	if e.Format == Raw {
		return nil, nil
	}
	return e.appendHead(nil), []byte("}")
}

// Envelope returns the body of an event that is known only by the fields that its envelope shows.
func Envelope(name, id string, createdAt time.Time, account string, data []byte) []byte {
	return append(append(appendHead(nil, name, id, createdAt, account), data...), '}')
}

func (e Event) appendHead(dst []byte) []byte {
	if e.Format != CloudEvents {
		return appendHead(dst, e.Name, ids.Event(e.ID), ids.Time(e.ID), e.Account)
	}
	dst = append(append(dst, `{"specversion":"1.0","id":"`...), ids.Event(e.ID)...)
	dst = append(append(dst, `","source":"/tenants/`...), url.PathEscape(e.Tenant)...)
	dst = rawjson.AppendString(append(dst, `","type":`...), e.Name)
	dst = rawjson.AppendTime(append(dst, `,"time":`...), ids.Time(e.ID))
	if e.Account != "" {
		dst = rawjson.AppendString(append(dst, `,"subject":`...), e.Account)
	}
	return append(dst, `,"datacontenttype":"application/json","data":`...)
}

// ContentType returns the media type of a format's bodies, or of its batches.
func ContentType(format string, batch bool) string {
	switch {
	case format != CloudEvents:
		return plainJSON
	case batch:
		return "application/cloudevents-batch+json"
	}
	return "application/cloudevents+json"
}

const plainJSON = "application/json"

// appendHead writes the envelope by hand, because encoding/json would compact and escape the publisher's bytes.
func appendHead(dst []byte, name, id string, createdAt time.Time, account string) []byte {
	dst = rawjson.AppendString(append(dst, `{"event":`...), name)
	dst = append(append(dst, `,"event_id":"`...), id...) // an id needs no escapes
	dst = rawjson.AppendTime(append(dst, `","created_at":`...), createdAt)
	if account != "" {
		dst = rawjson.AppendString(append(dst, `,"account":`...), account)
	}
	return append(dst, `,"data":`...)
}

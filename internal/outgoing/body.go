package outgoing

import (
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/rawjson"
)

// Raw is the format whose body is the event's data alone. Any other format is the envelope.
const Raw = "raw"

// Event is a stored event, without its data, on its way to one subscription.
type Event struct {
	ID      ids.Long
	Name    string
	Account string
	// Format is the subscription's.
	Format string
}

// Body returns the body of the request. It has the publisher's data byte for byte.
func (e Event) Body(data []byte) []byte {
	if e.Format == Raw {
		return data
	}
	body := e.appendHead(make([]byte, 0, len(data)+len(e.Name)+len(e.Account)+128))
	return append(append(body, data...), '}')
}

// DataOf returns the data in an envelope that Body has made of data of that size.
func DataOf(envelope []byte, size int) []byte {
	return envelope[len(envelope)-1-size : len(envelope)-1]
}

// Around returns the parts of the body before and after the data, for data that is sent in pieces.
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
	return appendHead(dst, e.Name, ids.Event(e.ID), ids.Time(e.ID), e.Account)
}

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

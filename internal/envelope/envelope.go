// Package envelope writes the body that a receiver gets. It is written by hand because
// encoding/json would compact and escape the publisher's bytes.
package envelope

import (
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/rawjson"
)

// Envelope is what surrounds an event's data.
type Envelope struct {
	ID      ids.Long
	Name    string
	Account string
	// Raw leaves the data bare.
	Raw bool
}

// Wrap returns the whole body.
func (e Envelope) Wrap(data []byte) []byte {
	if e.Raw {
		return data
	}
	body := e.appendHead(make([]byte, 0, len(data)+len(e.Name)+len(e.Account)+128))
	return append(append(body, data...), '}')
}

// Around returns the parts of the body before and after the data.
func (e Envelope) Around() (head, tail []byte) {
	if e.Raw {
		return nil, nil
	}
	return e.appendHead(nil), []byte("}")
}

func (e Envelope) appendHead(dst []byte) []byte {
	return appendHead(dst, e.Name, ids.Event(e.ID), ids.Time(e.ID), e.Account)
}

// Rebuild returns the body of an event that is known by the fields that its envelope shows.
func Rebuild(name, id string, createdAt time.Time, account string, data []byte) []byte {
	return append(append(appendHead(nil, name, id, createdAt, account), data...), '}')
}

func appendHead(dst []byte, name, id string, createdAt time.Time, account string) []byte {
	dst = rawjson.AppendString(append(dst, `{"event":`...), name)
	dst = append(append(dst, `,"event_id":"`...), id...) // an id needs no escapes
	dst = rawjson.AppendTime(append(dst, `","created_at":`...), createdAt)
	if account != "" {
		dst = rawjson.AppendString(append(dst, `,"account":`...), account)
	}
	return append(dst, `,"data":`...)
}

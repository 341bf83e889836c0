package sdk

import (
	"bytes"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

func FuzzStreamMessagesArriveWholeOrNotAtAll(f *testing.F) {
	f.Add("{\n \"a\":1}\n", ": keep-alive\n\n", uint16(20))
	f.Add("", "id\ndata\n\nretry: 1\r\n\r\n", uint16(9))
	f.Add("1", "0-9,2", uint16(0))
	f.Fuzz(func(t *testing.T, data, noise string, cut uint16) {
		for range messages(strings.NewReader(noise)) {
		}
		if wait := retryAfter(noise, time.Now()); wait < 0 {
			t.Errorf("Retry-After %q gives %s", noise, wait)
		}
		(&receipts{make([]Receipt, 3)}).readHeader(http.Header{"Idempotent-Replayed-Events": {noise}})
		data = strings.ReplaceAll(data, "\r", "")
		text := "id: 7\ndata: " + strings.ReplaceAll(data, "\n", "\ndata: ") + "\n\n"
		sent := (text + text)[:len(text)+int(cut)%len(text)]
		count := 0
		for m, err := range messages(iotest.HalfReader(strings.NewReader(sent))) {
			if count++; err != nil || m.id != "7" || !bytes.Equal(m.data, []byte(data)) {
				t.Errorf("got %q, %v", m, err)
			}
		}
		if count != 1 {
			t.Errorf("%d messages in %q", count, sent)
		}
	})
}

package api_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/api"
	"github.com/sealpost/sealpost/internal/testkit"
)

// zipped returns a gzip member for each text.
func zipped(texts ...string) string {
	var out strings.Builder
	for _, text := range texts {
		w := gzip.NewWriter(&out)
		io.WriteString(w, text)
		w.Close()
	}
	return out.String()
}

func eventOfSize(size int) string {
	return `{"event":"a","data":"` + strings.Repeat("x", size-2) + `"}`
}

func TestAGzipBodyIsReadLikeAPlainOne(t *testing.T) {
	n := start(t)
	const data = `{"z":1, "é":1.10}`
	const event = `{"event":"a","data":` + data + `}`
	for _, c := range []struct{ encoding, body string }{
		{"gzip", zipped(event)}, {"X-GZip", zipped(event)}, {"identity, gzip", zipped(event)}, {"identity", event},
		{"gzip", zipped("", event[:1], event[1:9], "", event[9:], "")}, {"gzip", zipped("\uFEFF" + event)}, {"gzip", zipped(utf16(t, event))},
	} {
		id := n.acme.With("Content-Encoding", c.encoding).Want(t, 202, "POST", "/v1/events", c.body).Text("id")
		if got := dataOf(t, n.acme.Want(t, 200, "GET", "/v1/events/"+id, nil).Body); got != data {
			t.Errorf("%s %q gave %s", c.encoding, c.body, got)
		}
	}
	compressing := n.acme.With("Content-Encoding", "gzip")
	id := compressing.Want(t, 202, "POST", "/v1/events/batch", zipped(`{"events":[`+event+`]}`)).Text("data.0.id")
	compressing.Want(t, 201, "POST", "/v1/keys", zipped(`{"name":"k"}`))
	compressing.Want(t, 204, "DELETE", "/v1/events/"+id, nil)
}

func TestABodyThatIsNotWhatItsEncodingSaysIsRefused(t *testing.T) {
	n := start(t)
	event := eventOfSize(10)
	good := zipped(event)
	wrongSum := good[:len(good)-8] + "\x00\x00\x00\x00" + good[len(good)-4:]
	for _, c := range []struct{ encoding, body, says string }{
		{"", good, "say so with Content-Encoding: gzip"}, {"gzip", event, "is not gzip"}, {"gzip", zipped(good), "compressed with gzip"},
		{"gzip", wrongSum, "corrupt"}, {"gzip", good[:len(good)-1], "cut short"}, {"gzip", good[:15], "cut short"},
		{"gzip", good + event, "followed by other bytes"}, {"gzip, gzip", zipped(good), "twice"},
		{"br", event, `"br" is not read`}, {"gzip, deflate", good, `"deflate" is not read`},
	} {
		reply := n.acme.With("Content-Encoding", c.encoding).Do(t, "POST", "/v1/events", c.body)
		if reply.Status != 400 || !strings.Contains(reply.Text("error.message"), c.says) {
			t.Errorf("%s %q: got %s, want %q", c.encoding, c.body, reply.Body, c.says)
		}
	}
	if got := n.acme.Want(t, 200, "GET", "/v1/events", nil).Len("data"); got != 0 {
		t.Errorf("%d events were stored", got)
	}
}

func TestSizeLimitsCountTheInflatedBytes(t *testing.T) {
	n := start(t)
	compressing := n.acme.With("Content-Encoding", "gzip")
	compressing.Want(t, 202, "POST", "/v1/events", zipped(utf16(t, eventOfSize(1<<20))))
	wantError(t, compressing.Do(t, "POST", "/v1/events", zipped(eventOfSize(1<<20+1))), 413, "TOO_LARGE", "data")
	padded := func(size int) string { return zipped(`{"name":"k"}` + strings.Repeat(" ", size-12)) }
	compressing.Want(t, 201, "POST", "/v1/keys", padded(256<<10))
	wantError(t, compressing.Do(t, "POST", "/v1/keys", padded(256<<10+1)), 413, "TOO_LARGE", "")
}

func TestAnEndlessGzipStreamIsRefusedBeforeItEnds(t *testing.T) {
	n := start(t)
	const emptyBlock, length = "\x00\x00\x00\xff\xff", 270 << 10
	empty := zipped("")
	for _, opening := range []string{
		strings.Repeat(zipped(strings.Repeat(" ", 1<<20)), 20), strings.Repeat(empty, length/len(empty)), empty[:10] + strings.Repeat(emptyBlock, length/len(emptyBlock)),
	} {
		beginUpload(t, n.acme, "Content-Encoding: gzip\r\nTransfer-Encoding: chunked", "1000000\r\n"+opening).want(t, 413)
	}
	beginUpload(t, n.acme, "Content-Encoding: gzip\r\nContent-Length: 50000000", "").want(t, 413)
}

func TestInflatedBytesNeedTheBodyBudget(t *testing.T) {
	n := start(t, func(cfg *api.Config) { cfg.Limits = api.Limits{BodyMemory: 200_000, Timeout: 4 * time.Second} })
	compressing, large := n.acme.With("Content-Encoding", "gzip"), eventOfSize(80_000)
	slow := beginUpload(t, n.acme, fmt.Sprint("Content-Length: ", len(large)), large[:10])
	testkit.Eventually(t, "a full budget", func() bool { return compressing.Do(t, "POST", "/v1/events", zipped(large)).Status == 503 })
	compressing.Want(t, 202, "POST", "/v1/events", zipped(eventOfSize(1000)))
	_, err := io.WriteString(slow, large[10:])
	check(t, err)
	slow.want(t, 202)
	for range 2 {
		compressing.Want(t, 202, "POST", "/v1/events", zipped(large))
	}
}

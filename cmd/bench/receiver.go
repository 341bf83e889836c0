package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// receiver counts each event once for each subscription, so that duplicates cannot pass for speed.
type receiver struct {
	url    string
	fanOut int
	server *http.Server
	// answer is how many nanoseconds it takes over a request.
	answer atomic.Int64

	mu       sync.Mutex
	seen     []uint64 // a bit for each event and subscription
	tally    tally
	arrivals []arrival // nil unless they are being kept
}

// arrival is the first of a delivery. Its times count from the epoch.
type arrival struct{ sent, at time.Duration }

func latenciesOf(arrivals []arrival) (latencies []time.Duration) {
	for _, a := range arrivals {
		latencies = append(latencies, a.at-a.sent)
	}
	return latencies
}

type tally struct {
	arrived, duplicates int
	last                time.Time
}

// refusingPath answers 500, for measures that need failed deliveries.
const refusingPath = "/refuse"

func startReceiver(fanOut int) (_ *receiver, err error) {
	r := &receiver{fanOut: fanOut}
	r.server = &http.Server{Handler: r}
	r.url, err = listen(r.server)
	return r, err
}

// listen gives the server one more loopback port, until it is closed.
func listen(server *http.Server) (url string, err error) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	go func() { _ = server.Serve(socket) }() // returns when closed
	return "http://" + socket.Addr().String(), nil
}

// ports returns URLs that each have a port of their own, so that a sender cannot share connections
// between them. They are for tenants with one subscription.
func (r *receiver) ports(count int) (urls []string, err error) {
	for range count {
		url, err := listen(r.server)
		if err != nil {
			return nil, err
		}
		urls = append(urls, url+"/0")
	}
	return urls, nil
}

func (r *receiver) close() { _ = r.server.Close() }

// urls returns one URL for each subscription of a tenant.
func (r *receiver) urls() (urls []string) {
	for i := range r.fanOut {
		urls = append(urls, r.url+"/"+strconv.Itoa(i))
	}
	return urls
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	if req.URL.Path == refusingPath {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	if answer := r.answer.Load(); answer > 0 {
		time.Sleep(time.Duration(answer))
	}
	subscription, err := strconv.Atoi(req.URL.Path[1:])
	if err != nil || !readEvents(req, func(number int64, sent time.Duration) { r.count(int(number)*r.fanOut+subscription, sent) }) {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// readEvents is readEvent for a request that may be a batch.
func readEvents(req *http.Request, each func(number int64, sent time.Duration)) bool {
	if req.Header["X-Ariftly-Batch"] == nil {
		number, sent, ok := readEvent(req)
		if ok {
			each(number, sent)
		}
		return ok
	}
	body, err := io.ReadAll(req.Body)
	if err != nil || req.Header["Webhook-Signature"] == nil {
		return false
	}
	for _, data := range bytes.Split(body, []byte(`"data":`))[1:] {
		each(numberAfter(data, `"n":"`), time.Duration(numberAfter(data, `"at":"`)))
	}
	return true
}

// readEvent reads a signed delivery to its end. Sent is when its event was published, from the epoch.
func readEvent(req *http.Request) (number int64, sent time.Duration, ok bool) {
	start := make([]byte, 256)
	_, readErr := io.ReadFull(req.Body, start)
	_, drainErr := io.Copy(io.Discard, req.Body)
	number, sent = numberAfter(start, `"n":"`), time.Duration(numberAfter(start, `"at":"`))
	return number, sent, readErr == nil && drainErr == nil && number >= 0 && req.Header["Webhook-Signature"] != nil
}

// numberAfter returns -1 if the label or the number is missing.
func numberAfter(text []byte, label string) int64 {
	_, rest, _ := bytes.Cut(text, []byte(label))
	number, err := strconv.ParseInt(string(rest[:min(digits, len(rest))]), 10, 64)
	if err != nil {
		return -1
	}
	return number
}

func (r *receiver) count(delivery int, sent time.Duration) {
	now := time.Now()
	word, bit := delivery/64, uint64(1)<<(delivery%64)
	r.mu.Lock()
	defer r.mu.Unlock()
	for word >= len(r.seen) {
		r.seen = append(r.seen, 0)
	}
	if r.seen[word]&bit != 0 {
		r.tally.duplicates++
		return
	}
	r.seen[word] |= bit
	r.tally.arrived++
	r.tally.last = now
	if r.arrivals != nil {
		r.arrivals = append(r.arrivals, arrival{sent, now.Sub(epoch)})
	}
}

func (r *receiver) now() tally {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tally
}

// keep forgets the arrivals so far, and keeps those from now on.
func (r *receiver) keep() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.arrivals = []arrival{}
}

func (r *receiver) kept() []arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.arrivals)
}

// awaitAll waits until everything that the load published has arrived, and fails if arrivals stop.
func (r *receiver) awaitAll(ctx context.Context, l *load) (tally, error) {
	const patience = time.Minute
	began, want := time.Now(), int(l.published.Load())*r.fanOut
	for {
		t := r.now()
		if t.arrived >= want {
			return t, nil
		}
		if min(time.Since(began), time.Since(t.last)) > patience {
			return t, fmt.Errorf("only %d of %d deliveries arrived", t.arrived, want)
		}
		if err := pause(ctx, 20*time.Millisecond); err != nil {
			return t, err
		}
	}
}

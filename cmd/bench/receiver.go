package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// receiver counts each event once for each subscription, so that duplicates cannot pass for speed.
type receiver struct {
	url    string
	fanOut int
	server *http.Server

	mu        sync.Mutex
	seen      []uint64 // a bit for each event and subscription
	tally     tally
	latencies []time.Duration // nil unless they are being kept
}

type tally struct {
	arrived, duplicates int
	last                time.Time
}

// refusingPath answers 500, for measures that need failed deliveries.
const refusingPath = "/refuse"

func startReceiver(fanOut int) (*receiver, error) {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &receiver{url: "http://" + socket.Addr().String(), fanOut: fanOut}
	r.server = &http.Server{Handler: r}
	go func() { _ = r.server.Serve(socket) }() // returns when closed
	return r, nil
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
	start := make([]byte, 256)
	_, readErr := io.ReadFull(req.Body, start)
	_, drainErr := io.Copy(io.Discard, req.Body)
	subscription, pathErr := strconv.Atoi(req.URL.Path[1:])
	number, sent := numberAfter(start, `"n":"`), numberAfter(start, `"at":"`)
	if readErr != nil || drainErr != nil || pathErr != nil || number < 0 || req.Header["Webhook-Signature"] == nil {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	r.count(int(number)*r.fanOut+subscription, time.Duration(sent))
	w.WriteHeader(http.StatusNoContent)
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
	if r.latencies != nil {
		r.latencies = append(r.latencies, now.Sub(epoch)-sent)
	}
}

func (r *receiver) now() tally {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.tally
}

// swapLatencies returns those kept so far, and goes on with next; nil stops the keeping.
func (r *receiver) swapLatencies(next []time.Duration) (kept []time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept, r.latencies = r.latencies, next
	return kept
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

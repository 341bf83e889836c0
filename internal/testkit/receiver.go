package testkit

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Loopback lists the networks to allow so that deliveries reach a Receiver.
var Loopback = []string{"127.0.0.0/8", "::1/128"}

// Request is one request that a Receiver got in full.
type Request struct {
	// URI is the path and query as they were sent.
	Method, URI string
	Header      http.Header
	Body        []byte
	At          time.Time
}

// EventID returns the webhook-id header.
func (r Request) EventID() string { return r.Header.Get("webhook-id") }

// Receiver is a loopback server that records each request and then answers it.
type Receiver struct {
	// URL is the server's origin, such as http://127.0.0.1:40123.
	URL string

	mu           sync.Mutex
	answer       http.HandlerFunc
	requests     []Request
	active, peak int
	connections  atomic.Int64
}

// NewReceiver starts a receiver that lasts until the test ends. A nil answer means 204. The answer
// can read the body again, and its request's context is cancelled when the test ends.
func NewReceiver(t testing.TB, answer http.HandlerFunc) *Receiver {
	t.Helper()
	r := &Receiver{answer: answer}
	server := httptest.NewUnstartedServer(http.HandlerFunc(r.serve))
	server.Config.BaseContext = func(net.Listener) context.Context { return t.Context() }
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			r.connections.Add(1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	r.URL = server.URL
	return r
}

func (r *Receiver) serve(w http.ResponseWriter, req *http.Request) {
	body, err := io.ReadAll(req.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	req.Body = io.NopCloser(bytes.NewReader(body))
	r.mu.Lock()
	r.requests = append(r.requests, Request{Method: req.Method, URI: req.RequestURI, Header: req.Header, Body: body, At: time.Now()})
	r.active++
	r.peak = max(r.peak, r.active)
	answer := r.answer
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.active--
	}()
	if answer == nil {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	answer(w, req)
}

// Answer changes how later requests are answered.
func (r *Receiver) Answer(answer http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

// Requests returns the requests so far, in order of arrival.
func (r *Receiver) Requests() []Request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.requests)
}

// Count returns the number of requests so far.
func (r *Receiver) Count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.requests)
}

// Peak returns the most requests that were being answered at one time.
func (r *Receiver) Peak() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peak
}

// Connections returns how many connections have been opened to the receiver.
func (r *Receiver) Connections() int { return int(r.connections.Load()) }

// Wait returns the requests once there are at least n.
func (r *Receiver) Wait(t testing.TB, n int) []Request {
	t.Helper()
	Eventually(t, fmt.Sprintf("%d requests at the receiver", n), func() bool { return r.Count() >= n })
	return r.Requests()
}

// Statuses answers with each status in turn, and with the last one from then on.
func Statuses(statuses ...int) http.HandlerFunc {
	var answered atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(statuses[min(int(answered.Add(1)), len(statuses))-1])
	}
}

// Hang never answers.
func Hang(_ http.ResponseWriter, r *http.Request) {
	<-r.Context().Done()
	panic(http.ErrAbortHandler)
}

// Hold answers 204 to each request once it can receive from release: send to let one go, close for all.
func Hold(release <-chan struct{}) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			w.WriteHeader(http.StatusNoContent)
		case <-r.Context().Done():
			panic(http.ErrAbortHandler)
		}
	}
}

package receivers

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/testnode"
)

// lambda stands in for AWS: a function URL in front, and behind it the API that a runtime polls.
type lambda struct {
	invocations chan invocation
	running     atomic.Pointer[invocation]
	count       atomic.Int64
}

type invocation struct {
	event  testkit.Object
	result chan []byte
}

// onLambda starts a runtime that gets each request twice, with the body as text and in base64.
func onLambda(dir string, args ...string) starter {
	return func(t *testing.T, key string) receiver {
		l, mux := &lambda{invocations: make(chan invocation)}, http.NewServeMux()
		mux.HandleFunc("POST /webhooks/sealpost", l.serveURL)
		mux.HandleFunc("GET /2018-06-01/runtime/invocation/next", l.next)
		mux.HandleFunc("POST /2018-06-01/runtime/invocation/{id}/{outcome}", l.finish)
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		cmd := command(dir, args...)
		cmd.Env = append(cmd.Env, "WEBHOOK_SECRET="+key, "AWS_LAMBDA_RUNTIME_API="+server.Listener.Addr().String(), "no_proxy=127.0.0.1")
		return receiver{Process: testnode.Spawn(t, cmd), url: server.URL + "/webhooks/sealpost", copies: 2}
	}
}

func (l *lambda) serveURL(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	headers := testkit.Object{}
	for name, values := range r.Header {
		headers[strings.ToLower(name)] = strings.Join(values, ",")
	}
	var answers [2]answer
	for {
		second := time.Now().Unix()
		for i, text := range []string{string(body), base64.StdEncoding.EncodeToString(body)} {
			answers[i] = l.invoke(r.Context(), testkit.Object{"version": "2.0", "headers": headers, "body": text, "isBase64Encoded": i == 1})
		}
		// The refusal of a stale request gives its age in seconds, so two can be compared only within one second.
		if answers[0] == answers[1] || time.Now().Unix() == second || answers[0].StatusCode != 401 || answers[1].StatusCode != 401 {
			break
		}
	}
	if answers[0] != answers[1] || answers[0].StatusCode == 0 {
		http.Error(w, "the handler failed, or its answer depends on the body's encoding", http.StatusBadGateway)
		return
	}
	w.WriteHeader(answers[0].StatusCode)
	io.WriteString(w, answers[0].Body)
}

type answer struct {
	StatusCode int
	Body       string
}

// invoke returns the zero answer if ctx ends first.
func (l *lambda) invoke(ctx context.Context, event testkit.Object) (a answer) {
	call := invocation{event, make(chan []byte, 1)}
	select {
	case l.invocations <- call:
	case <-ctx.Done():
		return a
	}
	select {
	case result := <-call.result:
		json.Unmarshal(result, &a)
	case <-ctx.Done():
	}
	return a
}

func (l *lambda) next(w http.ResponseWriter, r *http.Request) {
	select {
	case call := <-l.invocations:
		l.running.Store(&call)
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Lambda-Runtime-Aws-Request-Id", strconv.FormatInt(l.count.Add(1), 10))
		w.Header().Set("Lambda-Runtime-Deadline-Ms", strconv.FormatInt(time.Now().Add(testkit.Patience).UnixMilli(), 10))
		json.NewEncoder(w).Encode(call.event)
	case <-r.Context().Done():
	}
}

func (l *lambda) finish(w http.ResponseWriter, r *http.Request) {
	result, _ := io.ReadAll(r.Body)
	l.running.Load().result <- result
	w.WriteHeader(http.StatusAccepted)
}

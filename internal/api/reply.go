package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/fault"
)

// smallReply is about what a socket takes without waiting for its reader.
const smallReply = 64 << 10

var (
	errDatabase = fault.Busy("the database is away, too slow, read-only or full; try again shortly")
	errInternal = fault.New(fault.Internal, "the server failed; its log has the cause under this request id")
)

// errorReply is the body of every error.
type errorReply struct {
	Error errorDetail `json:"error"`
}

type errorDetail struct {
	Code          fault.Code `json:"code" enumName:"ErrorCode"`
	Message       string     `json:"message"`
	RequestID     string     `json:"request_id"`
	Field         string     `json:"field,omitempty" doc:"The field, parameter or header at fault."`
	RequiredScope string     `json:"required_scope,omitempty" enumName:"Scope"`
	RetryAfter    int        `json:"retry_after,omitempty" doc:"Seconds, as in Retry-After."`
}

// publicFault returns what the caller is told of err, and logs what it is not told.
func (req *request) publicFault(err error) *fault.Error {
	if known := fault.As(err); known != nil {
		return known
	}
	log := req.h.log.With("request_id", access.RequestID(req.w), "route", req.route.method+" "+req.route.path, "error", err)
	switch {
	case errors.Is(err, context.Canceled):
		return fault.Busy("the request was interrupted; try again")
	case db.Unavailable(err):
		if req.h.outageLog.due() {
			log.Warn("answering 503 because the database is unavailable")
		}
		return errDatabase
	}
	log.Error("request failed")
	return errInternal
}

// writeFault sends e and returns its status.
func writeFault(w http.ResponseWriter, e *fault.Error) int {
	e, retryAfter := startFault(w, e)
	body, _ := encode(errorReply{errorDetail{ // cannot fail for this type
		Code: e.Code, Message: e.Error(), RequestID: access.RequestID(w), Field: e.Field, RequiredScope: e.RequiredScope,
		RetryAfter: retryAfter,
	}})
	writeJSON(w, e.Code.Status(), body)
	return e.Code.Status()
}

// startFault sets the headers that go with e. It returns the fault to show, and the seconds of Retry-After.
func startFault(w http.ResponseWriter, e *fault.Error) (shown *fault.Error, retryAfter int) {
	switch e.Code.Status() {
	case http.StatusInternalServerError:
		e = errInternal
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		retryAfter = max(1, int((e.RetryAfter+time.Second-1)/time.Second))
		w.Header().Set("Retry-After", strconv.Itoa(retryAfter))
	}
	return e, retryAfter
}

// appender is a reply that writes itself, because encoding/json would compact the payloads in it.
type appender interface {
	AppendJSON(dst []byte) []byte
}

var jsonType = []string{"application/json"}

func encode(reply any) ([]byte, error) {
	if self, ok := reply.(appender); ok {
		return append(self.AppendJSON(make([]byte, 0, 160)), '\n'), nil
	}
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(reply)
	return buffer.Bytes(), err
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	header := w.Header()
	header["Content-Type"], header["Cache-Control"] = jsonType, noStore
	w.WriteHeader(status)
	_, _ = w.Write(body) // a caller that has left needs no answer
}

// writeReply sends the reply of a request that succeeded, or returns an error with nothing sent. A
// large reply stays in memory until the client has read it, so a GET needs room in replyMemory and is
// refused without it. Other methods are not refused, because they cannot safely be repeated.
func (req *request) writeReply(reply any) error {
	body, err := encode(reply)
	if err != nil {
		return err
	}
	if len(body) > smallReply && req.r.Method == http.MethodGet {
		if !req.h.replyMemory.take(req.owner, len(body)) {
			return errOverloaded
		}
		defer req.h.replyMemory.give(req.owner, len(body))
	}
	writeJSON(req.w, req.status, body)
	return nil
}

func writeQuota(w http.ResponseWriter, quota access.Quota) {
	if quota.Limit == 0 {
		return
	}
	header := w.Header()
	header["X-Ratelimit-Limit"] = []string{strconv.Itoa(quota.Limit)}
	header["X-Ratelimit-Remaining"] = []string{strconv.Itoa(quota.Remaining)}
	header["X-Ratelimit-Reset"] = []string{strconv.FormatInt(quota.Reset.Unix(), 10)}
}

// everySecond keeps an outage from writing a log line for each request.
type everySecond struct{ last atomic.Int64 }

func (e *everySecond) due() bool {
	now := time.Now().Unix()
	return e.last.Swap(now) != now
}

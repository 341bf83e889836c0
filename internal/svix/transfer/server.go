package transfer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/rawjson"
)

// Server calls one server's Svix API. Its token goes to that server's URL and nowhere else: it follows no
// redirect, and uses a proxy from the environment only as a tunnel for HTTPS.
type Server struct {
	name, base, token string
	client            *http.Client
	options           Options

	mu sync.Mutex
	// quietUntil holds back every request after one has been told to wait.
	quietUntil time.Time
}

// Options say how patient a Server is.
type Options struct {
	// Timeout is for each answer.
	Timeout time.Duration
	// Retries is how often a request is repeated after a failure that may pass. A 429 is not a failure.
	Retries int
	// OnWait, if set, hears why requests are held back, and for how long. It may be called from several goroutines.
	OnWait func(cause error, wait time.Duration)
}

// NewServer checks a URL, which may end in /api/v1, and a token. Its errors quote neither.
func NewServer(name, address, token string, options Options) (*Server, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the URL must look like https://svix.example.com, with no credentials or query")
	}
	token = strings.TrimSpace(strings.TrimPrefix(strings.Trim(token, " \t\r\n\uFEFF"), "Bearer "))
	if token == "" || !httpguts.ValidHeaderFieldValue(token) {
		return nil, errors.New("the token is empty, or holds a line break or a control character")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	if transport.MaxIdleConnsPerHost = MostAtOnce; u.Scheme != "https" {
		transport.Proxy = nil
	}
	u.ForceQuery = false
	return &Server{
		name: name, base: strings.TrimSuffix(strings.TrimRight(u.String(), "/"), "/api/v1") + "/api/v1", token: token, options: options,
		client: &http.Client{
			Transport: transport, Timeout: options.Timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// Error is a request that did not succeed. Its text never holds the server's token.
type Error struct {
	// Status is 0 if there was no answer.
	Status int

	server     *Server
	text       string
	retryAfter time.Duration
}

func (e *Error) Error() string { return e.text }

// failure clips the text only after the token is out of it, so that no part of the token is left.
func (s *Server) failure(status int, format string, args ...any) *Error {
	text := strings.NewReplacer(s.token, "********", url.QueryEscape(s.token), "********").Replace(fmt.Sprintf(format, args...))
	return &Error{Status: status, server: s, text: fmt.Sprintf("%s %.400s", s.name, text)}
}

func hasStatus(err error, statuses ...int) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && slices.Contains(statuses, e.Status)
}

const (
	// A request is given up after this many 429s, or when it is told to wait longer than this.
	mostRefusals = 30
	longestWait  = 15 * time.Minute
	longestPause = 30 * time.Second
	largestReply = 128 << 20
)

// call sends a request that is safe to repeat, and reads the reply into result unless that is nil.
func (s *Server) call(ctx context.Context, method, path string, body, result any) error {
	var content []byte
	if body != nil {
		var err error
		if content, err = rawjson.Marshal(body); err != nil {
			return err
		}
	}
	failures, refusals := 0, 0
	for pause := 250 * time.Millisecond; ; pause = min(2*pause, longestPause) {
		if err := s.awaitTurn(ctx); err != nil {
			return err
		}
		failed := s.try(ctx, method, path, content, result)
		switch {
		case failed == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case failed.Status == http.StatusTooManyRequests:
			refusals++
		case failed.Status == 0 || failed.Status >= http.StatusInternalServerError && failed.Status != http.StatusNotImplemented:
			failures++
		default:
			return failed
		}
		if failures > s.options.Retries || refusals == mostRefusals || failed.retryAfter > longestWait {
			return failed
		}
		s.holdBack(failed, max(failed.retryAfter, pause))
	}
}

func (s *Server) holdBack(cause error, wait time.Duration) {
	s.mu.Lock()
	now := time.Now()
	known := s.quietUntil.After(now)
	if until := now.Add(wait); until.After(s.quietUntil) {
		s.quietUntil = until
	}
	s.mu.Unlock()
	if !known && s.options.OnWait != nil {
		s.options.OnWait(cause, wait)
	}
}

func (s *Server) awaitTurn(ctx context.Context) error {
	for ctx.Err() == nil {
		s.mu.Lock()
		wait := time.Until(s.quietUntil)
		s.mu.Unlock()
		if wait <= 0 {
			break
		}
		clock.Sleep(ctx, wait)
	}
	return ctx.Err()
}

func (s *Server) try(ctx context.Context, method, path string, content []byte, result any) *Error {
	req, err := http.NewRequestWithContext(ctx, method, s.base+path, bytes.NewReader(content))
	if err != nil {
		return s.failure(0, "cannot be asked: %v", err)
	}
	req.Header.Set("Authorization", "Bearer "+s.token)
	req.Header.Set("Accept", "application/json")
	if len(content) > 0 {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return s.failure(0, "did not answer: %v", err)
	}
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, largestReply))
	switch status := resp.StatusCode; {
	case err != nil:
		return s.failure(0, "broke off its answer: %v", err)
	case status/100 == 3:
		return s.failure(status, "answered %d, a redirect, which is not followed; give the final URL", status)
	case status/100 != 2:
		failed := s.failure(status, "answered %d: %s", status, cmp.Or(detailOf(reply), http.StatusText(status)))
		failed.retryAfter = retryAfter(resp.Header.Get("Retry-After"))
		return failed
	case result != nil && json.Unmarshal(reply, result) != nil: // the decoder's error could quote a secret
		return s.failure(status, "answered with something that is not Svix's API; check its URL")
	}
	return nil
}

// detailOf reads either shape of an error.
func detailOf(reply []byte) string {
	var plain struct{ Detail string }
	if json.Unmarshal(reply, &plain) == nil {
		return plain.Detail
	}
	var invalid struct{ Detail []struct{ Msg string } }
	if json.Unmarshal(reply, &invalid) == nil && len(invalid.Detail) > 0 {
		return invalid.Detail[0].Msg
	}
	return ""
}

// retryAfter reads seconds or a date, and returns 0 for anything else.
func retryAfter(text string) time.Duration {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && seconds > 0 {
		return time.Duration(min(seconds, 2*longestWait.Seconds()) * float64(time.Second))
	}
	if at, err := http.ParseTime(text); err == nil {
		return time.Until(at)
	}
	return 0
}

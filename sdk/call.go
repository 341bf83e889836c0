package sdk

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// longestReply is far above the largest page. It keeps a wrong URL from filling the memory.
const longestReply = 256 << 20

// call is one use of a route.
type call struct {
	method string
	// path may hold one {name}, which id replaces.
	path, id string
	query    url.Values
	header   http.Header
	// body is sent as it is if it is a []byte, and else as JSON.
	body any
	// repeatable marks a POST that does no harm if it arrives twice.
	repeatable bool
	slow       bool
}

func fetch[T any](ctx context.Context, c *Client, k call) (T, error) {
	var reply T
	if err := c.retry(ctx, k, func() error { return c.try(ctx, k, &reply) }); err != nil {
		return *new(T), err
	}
	return reply, nil
}

// remove deletes a thing. If an earlier try may have done that, its absence is success.
func (c *Client) remove(ctx context.Context, k call) error {
	k.method = http.MethodDelete
	mayBeDone := false
	return c.retry(ctx, k, func() error {
		err := c.try(ctx, k, nil)
		if mayBeDone && errors.Is(err, ErrNotFound) {
			return nil
		}
		mayBeDone = mayBeDone || !hadNoEffect(err)
		return err
	})
}

var errNotSealpost = errors.New("the reply is not Sealpost's; check the URL and any proxy on the way")

// try makes one request. A nil reply means that the route has none.
func (c *Client) try(ctx context.Context, k call, reply any) error {
	timeout := c.timeout
	if k.slow {
		timeout += time.Minute
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	resp, err := c.send(ctx, k)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(io.LimitReader(resp.Body, longestReply))
	switch {
	case err != nil:
		return &url.Error{Op: "Read", URL: c.base, Err: c.redacted(err)}
	case reply == nil && resp.StatusCode == http.StatusNoContent:
		return nil
	case reply == nil || json.Unmarshal(text, reply) != nil:
		return errNotSealpost
	}
	if reply, ok := reply.(interface{ readHeader(http.Header) }); ok {
		reply.readHeader(resp.Header)
	}
	return nil
}

// send returns a 2xx response, whose body the caller closes.
func (c *Client) send(ctx context.Context, k call) (*http.Response, error) {
	req, err := c.request(ctx, k)
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, c.redacted(err)
	}
	if resp.StatusCode/100 != 2 {
		defer resp.Body.Close()
		return nil, c.refusal(resp)
	}
	return resp, nil
}

func (c *Client) request(ctx context.Context, k call) (*http.Request, error) {
	target, err := k.target()
	if err != nil {
		return nil, err
	}
	if strings.ContainsFunc(c.tenant, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, invalid("tenant", "an id holds only printable ASCII characters")
	}
	body, verbatim := k.body.([]byte)
	if !verbatim && k.body != nil {
		if body, err = marshal(k.body); err != nil {
			return nil, fmt.Errorf("write the request: %w", err)
		}
	}
	req, err := http.NewRequestWithContext(ctx, k.method, c.base+target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if k.header != nil {
		req.Header = k.header.Clone()
	}
	req.Header.Set("X-API-Key", c.key())
	req.Header.Set("User-Agent", "sealpost-go")
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if c.tenant != "" {
		req.Header.Set("X-Tenant", c.tenant)
	}
	if c.sandbox {
		req.Header.Set("X-Env", "sandbox")
	}
	return req, nil
}

// target returns the path and query.
func (k call) target() (string, error) {
	target := k.path
	if before, rest, named := strings.Cut(k.path, "{"); named {
		name, after, _ := strings.Cut(rest, "}")
		id := strings.TrimSpace(k.id)
		if id == "" {
			return "", invalid(name, "is empty")
		}
		// A proxy would resolve "." and ".." into another route.
		if id == "." || id == ".." {
			target = before + strings.Repeat("%2E", len(id)) + after
		} else {
			target = before + url.PathEscape(id) + after
		}
	}
	if len(k.query) > 0 {
		target += "?" + k.query.Encode()
	}
	if anyKey.MatchString(target) {
		return "", invalid("id", "is the text of an API key, which must stay out of URLs; a key's id starts with key_")
	}
	return target, nil
}

// marshal leaves < > & as they are.
func marshal(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

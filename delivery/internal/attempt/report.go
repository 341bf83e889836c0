package attempt

import (
	"net/http"
	"slices"
)

// report turns a response into the result that is logged.
func (e *Endpoint) report(resp response) Result {
	body := e.masks.hide(resp.body, resp.truncated)
	result := Result{
		Status:    resp.status,
		Headers:   e.headerLines(resp.header),
		Body:      body[:min(len(body), keptBytes)],
		Truncated: resp.truncated || len(body) > keptBytes,
	}
	if wait := resp.header.Get("Retry-After"); wait != "" {
		result.RetryAfter = e.show(wait, distinctive)
	}
	if !result.Succeeded() {
		result.ErrorCode, result.ErrorMessage = e.describeStatus(resp)
	}
	return result
}

// longestValue is how much of one header is logged when they do not all fit.
const longestValue = keptBytes / 4

// appendShown appends up to limit bytes of a received text, without the private values that have at
// least shortest bytes.
func (e *Endpoint) appendShown(dst []byte, text string, limit, shortest int) []byte {
	start := len(dst)
	dst = append(dst, text[:min(len(text), limit)]...)
	shown := e.masks.hideFrom(shortest, dst[start:], len(text) > limit)
	return append(dst[:start], shown[:min(len(shown), limit)]...)
}

// show is appendShown for one header's value.
func (e *Endpoint) show(value string, shortest int) string {
	if e.masks == nil {
		return value[:min(len(value), longestValue)]
	}
	return string(e.appendShown(nil, value, longestValue, shortest))
}

// headerLines lists the headers by name. If they do not all fit, those that explain a failure stay.
func (e *Endpoint) headerLines(header http.Header) []byte {
	names, size := make([]string, 0, 16), 0
	for name, values := range header {
		names = append(names, name)
		for _, value := range values {
			size += len(name) + len(": \n") + len(value)
		}
	}
	slices.Sort(names)
	limit := keptBytes
	if size > keptBytes {
		telling := []string{"Content-Type", "Location", "Retry-After"}
		names = append(telling, slices.DeleteFunc(names, func(name string) bool { return slices.Contains(telling, name) })...)
		limit = longestValue
	}
	lines := make([]byte, 0, min(size, keptBytes))
	// Each line uses up room by its size before masking too. Otherwise any number of long lines that
	// shrink to a mask would fit, and all of them would have to be searched.
	room := keptBytes
	for _, name := range names {
		for _, value := range header[name] {
			received := len(name) + len(": \n") + min(len(value), limit)
			if received > room {
				continue
			}
			room -= received
			start := len(lines)
			lines = append(e.appendShown(lines, name, limit, distinctive), ": "...)
			if lines = append(e.appendShown(lines, value, limit, 1), '\n'); len(lines) > keptBytes {
				lines = lines[:start]
			}
		}
	}
	return lines
}

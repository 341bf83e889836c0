package verify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
)

type eventIDKey struct{}

// EventID returns the id that Verify returned for the request that Middleware let through.
// It is empty for any other context, and with BodyOnly. For a batch it is the batch's id, and no event's.
func EventID(ctx context.Context) string {
	id, _ := ctx.Value(eventIDKey{}).(string)
	return id
}

// Middleware passes on only verified requests, with their bodies readable from the start.
//
// It answers the others itself, with the reason as plain text: 401 if verification fails, 413 if
// the body is over Config.MaxBody, and 400 if it cannot be read.
func (v *Verifier) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := v.readBody(w, r)
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			http.Error(w, fmt.Sprintf("the body is over this receiver's limit; raise MaxBody, which is %d bytes, "+
				"and any limit in front of it", v.maxBody), http.StatusRequestEntityTooLarge)
			return
		} else if err != nil {
			http.Error(w, "the raw body could not be read to its end; verify before anything reads or closes it", http.StatusBadRequest)
			return
		}
		id, err := v.Verify(body, r.Header)
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		r = r.WithContext(context.WithValue(r.Context(), eventIDKey{}, id))
		r.Body = io.NopCloser(bytes.NewReader(body))
		next.ServeHTTP(w, r)
	})
}

func (v *Verifier) readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.Body == nil {
		return nil, nil
	}
	if r.ContentLength > v.maxBody {
		return nil, &http.MaxBytesError{Limit: v.maxBody}
	}
	// The length is still a stranger's claim, so it reserves little.
	const reserved = 64 << 10
	body := bytes.NewBuffer(make([]byte, 0, min(max(r.ContentLength, 0), reserved)+bytes.MinRead))
	_, err := body.ReadFrom(http.MaxBytesReader(w, r.Body, v.maxBody))
	return body.Bytes(), err
}

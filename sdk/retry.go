package sdk

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"
)

// longestWait covers a rate limit's window. A server that asks for more is not waited for.
const longestWait = 2 * time.Minute

func newBackoff() backoff.BackOff {
	return backoff.NewExponentialBackOff(backoff.WithInitialInterval(250*time.Millisecond),
		backoff.WithMultiplier(2), backoff.WithMaxInterval(5*time.Second), backoff.WithMaxElapsedTime(0))
}

// retry calls try until it succeeds, or until another try would be unsafe, useless or too late.
func (c *Client) retry(ctx context.Context, k call, try func() error) error {
	repeatable := k.repeatable || k.method != http.MethodPost
	waits := backoff.WithMaxRetries(newBackoff(), uint64(c.retries))
	for {
		err := try()
		if err == nil || ctx.Err() != nil || !passing(err) || !repeatable && !hadNoEffect(err) {
			return err
		}
		wait := waits.NextBackOff()
		if wait == backoff.Stop || askedWait(err) > longestWait {
			return err
		}
		wait = max(wait, askedWait(err))
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) < wait {
			return err
		}
		if err := c.pause(ctx, err, wait); err != nil {
			return err
		}
	}
}

func (c *Client) pause(ctx context.Context, cause error, wait time.Duration) error {
	if c.onRetry != nil {
		c.onRetry(cause, wait)
	}
	select {
	case <-time.After(wait):
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w while waiting to retry: %w", ctx.Err(), cause)
	}
}

func askedWait(err error) time.Duration {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.RetryAfter
	}
	return 0
}

var passingStatuses = []int{
	http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
	http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

// passing reports whether the same request could succeed later.
func passing(err error) bool {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return slices.Contains(passingStatuses, refusal.Status)
	}
	_, unanswered := errors.AsType[*url.Error](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return unanswered && !untrusted && !errors.Is(err, http.ErrSchemeMismatch)
}

// hadNoEffect reports whether the request is known not to have been carried out. A 503 is not
// enough: the database can fail between a commit and its confirmation.
func hadNoEffect(err error) bool {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status == http.StatusTooManyRequests
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && (failure.Op == "dial" || failure.Op == "proxyconnect")
}

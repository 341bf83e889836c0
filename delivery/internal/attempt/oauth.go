package attempt

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/outgoing"
)

const (
	// A token is replaced this long before it expires, or halfway through a shorter life.
	renewEarly = 30 * time.Second
	// longestTokenLife also holds for a token whose server does not say when it expires.
	longestTokenLife = time.Hour
	// A token request that has failed answers for all attempts that start within this time.
	failureLife = time.Second
	// A receiver that refuses a fresh token too would refuse every other, so it gets no new one for this long.
	refusedPause = 10 * time.Second
	// maxGrants bounds the tokens that are kept for lanes that may have been released.
	maxGrants = 4096
)

// OAuth2 is a client-credentials grant.
type OAuth2 struct {
	// Owner names the subscription. Two never share a token.
	Owner                            string
	TokenURL, ClientID, ClientSecret string
	Scopes                           []string
	Params                           map[string]string
	// InForm puts the id and the secret in the form, instead of in Basic authentication.
	InForm bool
}

// token is a bearer token. A nil *token stands for none being needed.
type token struct {
	text string
	// previous is the token before it, which a receiver may still echo.
	previous           string
	fetchedAt, renewAt time.Time
	// doubtful is set while the token is the replacement for a refused one, and has not been accepted itself.
	doubtful atomic.Bool
}

// grant is one subscription's token. It outlives the Endpoint, which is made again after every change.
type grant struct {
	current atomic.Pointer[token]
	// turn is held during a token request, and guards failure.
	turn    chan struct{}
	failure *Result
}

type grants struct {
	mu    sync.Mutex
	byKey map[[sha256.Size]byte]*grant
}

func (g *grants) of(o *OAuth2, id identity) *grant {
	key := sha256.Sum256(fmt.Appendf(nil, "%#v %s", *o, id.key))
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.byKey[key] == nil {
		if g.byKey == nil || len(g.byKey) == maxGrants { // endpoints keep theirs
			g.byKey = map[[sha256.Size]byte]*grant{}
		}
		g.byKey[key] = &grant{turn: make(chan struct{}, 1)}
	}
	return g.byKey[key]
}

// authorizer gets an endpoint its tokens.
type authorizer struct {
	*grant
	cfg    *OAuth2
	server *Endpoint
	// bearing is the endpoint with the token that it used last.
	bearing atomic.Pointer[Endpoint]
}

// Authorize gets a token if the endpoint needs one, so that a Send right after it does not have to wait.
// If that fails, it returns the attempt's result, and else nil.
func (e *Endpoint) Authorize(ctx context.Context) *Result {
	_, failure := e.token(ctx, nil)
	return failure
}

// token returns a token other than refused, or refused itself if another would not help. One attempt
// makes the request, and the others wait for its answer.
func (e *Endpoint) token(ctx context.Context, refused *token) (*token, *Result) {
	a := e.authorizer
	if a == nil {
		return nil, nil
	}
	if t := a.current.Load(); t.usable(refused) {
		return t, nil
	}
	start := time.Now()
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return nil, new(e.describe(ctx, ctx.Err()))
	}
	old := a.current.Load()
	if old.usable(refused) {
		return old, nil
	}
	if a.failure == nil || start.Sub(a.failure.StartedAt.Add(a.failure.Duration)) > failureLife {
		t, failure := a.request(ctx, old)
		if a.failure = nil; failure == nil {
			t.doubtful.Store(refused != nil)
			a.current.Store(t)
			return t, nil
		}
		if failure.Interrupted {
			return nil, failure
		}
		a.failure = failure
	}
	failure := *a.failure
	failure.StartedAt, failure.Duration = start, time.Since(start)
	return nil, &failure
}

func (t *token) usable(refused *token) bool {
	return t != nil && time.Now().Before(t.renewAt) && (t != refused || t.doubtful.Load() && time.Since(t.fetchedAt) < refusedPause)
}

// bearing returns the endpoint with the token among its headers, and among what it masks.
func (e *Endpoint) bearing(t *token) *Endpoint {
	if t == nil {
		return e
	}
	if known := e.authorizer.bearing.Load(); known != nil && known.bearer == t {
		return known
	}
	with := *e
	with.bearer, with.private = t, append(slices.Clip(e.private), t.text, t.previous)
	with.head, with.masks = with.sharedHead(nil), newMasks(with.private)
	e.authorizer.bearing.Store(&with)
	return &with
}

// sharedHead returns the header lines that do not depend on the message, but for a transform's edits.
func (e *Endpoint) sharedHead(edits *outgoing.Edits) []byte {
	head := append(outgoing.AppendHeader(nil, "Host", e.to.Authority), e.writer.Shared(edits)...)
	if e.bearer != nil {
		head = outgoing.AppendHeader(head, "Authorization", "Bearer "+e.bearer.text)
	}
	return head
}

package attempt

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/eventname"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/signing"
)

const defaultTimeout = 15 * time.Second

// Secret is a signing secret and the end of its life; a zero ExpiresAt means never.
type Secret struct {
	signing.Secret
	ExpiresAt time.Time
}

// Target is where and how a subscription's deliveries are sent.
type Target struct {
	// URL includes the credentials, if there are any.
	Tenant, URL string
	Headers     map[string]string
	// Secrets are listed oldest first. Their expiry is judged at each send.
	Secrets []Secret
	// Timeout runs from DNS to the last byte; zero means 15 s.
	Timeout time.Duration
}

// sets reports whether the target has a header of that name.
func (t Target) sets(header string) bool {
	for name := range t.Headers {
		if strings.EqualFold(name, header) {
			return true
		}
	}
	return false
}

// Endpoint is a Target prepared for sending. It is safe for concurrent use.
type Endpoint struct {
	sender  *Sender
	tenant  string
	to      netguard.Destination
	secrets []Secret
	timeout time.Duration
	poolKey string
	// strictURI is the path and query with all escaped that RFC 3986 does not allow there.
	strictURI string
	// needsStrictURI and needsHTTP2 are what earlier attempts have learnt about the receiver.
	needsStrictURI, needsHTTP2 atomic.Bool
	// head holds the headers that are the same for every attempt, starting with Host.
	head           []byte
	brandPrefix    string
	ownTraceParent bool
	ownTraceState  bool
	masks          *masks
}

// Endpoint prepares a target. It fails only for a target that cannot be written as a request;
// whether the address is allowed is judged, and logged, at each connect.
func (s *Sender) Endpoint(t Target) (*Endpoint, error) {
	to, err := netguard.ParseDestination(t.URL)
	if err != nil {
		return nil, fmt.Errorf("the URL %w", err)
	}
	if len(t.Secrets) == 0 {
		return nil, fmt.Errorf("the subscription for %s has no signing secret", to.Authority)
	}
	e := &Endpoint{
		sender:      s,
		tenant:      t.Tenant,
		to:          to,
		secrets:     t.Secrets,
		timeout:     cmp.Or(t.Timeout, defaultTimeout),
		poolKey:     fmt.Sprintf("%s %t %s %d", s.cfg.Guard.Class(t.Tenant), to.Secure, to.Host, to.Port),
		strictURI:   to.StrictRequestURI(),
		brandPrefix: "X-" + cmp.Or(s.cfg.Brand, "Ariftly") + "-",
	}
	e.head = appendHeader(nil, "Host", to.Authority)
	defaults := [][2]string{{"User-Agent", "Sealpost/" + cmp.Or(s.cfg.Version, "dev")}, {"Content-Type", "application/json"}, {"Accept", "*/*"}}
	for _, header := range defaults {
		if !t.sets(header[0]) {
			e.head = appendHeader(e.head, header[0], header[1])
		}
	}

	var private []string
	if user := to.URL.User; user != nil && user.String() != "" {
		password, _ := user.Password()
		basic := base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
		e.head = appendHeader(e.head, "Authorization", "Basic "+basic)
		// A user name without a password is a token.
		private = append(withParts(cmp.Or(password, user.Username())), strings.TrimRight(basic, "="), basic)
	}
	for _, name := range slices.Sorted(maps.Keys(t.Headers)) {
		value := t.Headers[name]
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || framesRequest(name) {
			return nil, fmt.Errorf("the custom header %q cannot be sent", name)
		}
		e.head = appendHeader(e.head, name, value)
		if slices.ContainsFunc(defaults, func(header [2]string) bool { return strings.EqualFold(header[0], name) }) {
			// Values such as application/json are in most answers, and are no secret.
			private = append(private, tokensIn(value)...)
		} else {
			private = append(private, withParts(value)...)
		}
	}
	e.ownTraceParent, e.ownTraceState = t.sets("traceparent"), t.sets("tracestate")
	e.masks = newMasks(private)
	return e, nil
}

func framesRequest(header string) bool {
	return slices.Contains([]string{"host", "content-length", "transfer-encoding"}, strings.ToLower(header))
}

// request is a signed message, ready to be written.
type request struct {
	uri string
	// head follows the endpoint's, and ends with the empty line.
	head     []byte
	body     Body
	length   int
	deadline time.Time
	// proxied says whether the latest try went through the proxy.
	proxied bool
}

func (e *Endpoint) sign(m Message, start time.Time) request {
	now := clock.Wall(start)
	body := m.Body.Bytes()
	head := make([]byte, 0, 512)
	head = appendHeader(head, "Content-Length", strconv.Itoa(len(body)))

	live := e.liveSecrets(now)
	head = append(append(head, e.brandPrefix...), "Signature: "...)
	head = append(live[0].AppendBody(head, body), "\r\n"...)
	head = appendHeader(append(head, e.brandPrefix...), "Event", eventname.Header(m.Event))
	head = appendHeader(append(head, e.brandPrefix...), "Delivery", m.DeliveryID)
	head = appendHeader(append(head, e.brandPrefix...), "Attempt", strconv.Itoa(m.Number))

	head = appendHeader(head, "webhook-id", m.EventID)
	head = appendHeader(head, "webhook-timestamp", strconv.FormatInt(now.Unix(), 10))
	head = append(head, "webhook-signature:"...)
	for _, secret := range live {
		head = secret.AppendStandard(append(head, ' '), m.EventID, now, body)
	}
	head = append(head, "\r\n"...)

	if m.TraceParent != "" && !e.ownTraceParent {
		head = appendHeader(head, "traceparent", m.TraceParent)
		if m.TraceState != "" && !e.ownTraceState {
			head = appendHeader(head, "tracestate", m.TraceState)
		}
	}
	return request{uri: e.to.RequestURI, head: append(head, "\r\n"...), body: m.Body, length: len(body), deadline: start.Add(e.timeout)}
}

// liveSecrets always includes the newest, so that nothing is ever sent unsigned.
func (e *Endpoint) liveSecrets(now time.Time) []Secret {
	newest := len(e.secrets) - 1
	if newest == 0 {
		return e.secrets
	}
	older := slices.DeleteFunc(slices.Clone(e.secrets[:newest]), func(s Secret) bool {
		return !s.ExpiresAt.IsZero() && !now.Before(s.ExpiresAt)
	})
	return append(older, e.secrets[newest])
}

// appendHeader writes one line, whatever the value holds.
func appendHeader(head []byte, name, value string) []byte {
	if !httpguts.ValidHeaderFieldValue(value) {
		value = strconv.Quote(value)
	}
	head = append(append(head, name...), ": "...)
	return append(append(head, value...), "\r\n"...)
}

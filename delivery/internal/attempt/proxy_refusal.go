package attempt

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
)

// proxyRefusal is a working proxy's own answer in place of a receiver's. It counts as that receiver's failure.
type proxyRefusal struct {
	// answer is a status or a SOCKS reply, in our words.
	answer string
	// denied means that the proxy's rules forbid the request, and noName that its DNS lookup failed.
	denied, noName bool
	tunnel         bool
}

func (r *proxyRefusal) Error() string { return "the proxy answered " + r.answer }

func (r *proxyRefusal) describe(host string, byName bool) string {
	answer := " (" + r.answer + "); "
	switch {
	case r.noName:
		return "the outbound proxy could not look up " + host + answer + "check the URL's spelling and the name's records"
	case !r.denied:
		return "the outbound proxy got no connection to " + host + ", or no answer from it" + answer + "check that the receiver is up and reachable"
	}
	what, advice := "requests to ", "ask the operator to allow this host and port there"
	if r.tunnel {
		what = "a tunnel to "
	}
	if !byName {
		advice += ", or to set --outbound-proxy-resolves if the proxy allows by name"
	}
	return "the outbound proxy does not allow " + what + host + answer + advice
}

// refusal reads an answer that is known to be the proxy's own. Nothing of its text is kept, because
// such a page can show the operator's network and our credentials.
func (p *proxy) refusal(resp response, tunnel bool) error {
	// Smokescreen answers 407 for a host that its rules forbid.
	if resp.status == http.StatusProxyAuthRequired && resp.header["X-Smokescreen-Error"] == nil {
		return p.badCredentials()
	}
	cause := resp.header.Get("X-Squid-Error") + resp.header.Get("Proxy-Status")
	return &proxyRefusal{
		answer: statusText(resp.status),
		denied: resp.status < http.StatusInternalServerError && resp.status != http.StatusRequestTimeout || resp.status == http.StatusNotImplemented,
		noName: strings.Contains(cause, "ERR_DNS_FAIL") || strings.Contains(cause, "error=dns_"),
		tunnel: tunnel,
	}
}

// screen looks at a forwarded answer that is not 2xx. It returns an error if the proxy made the
// answer, and otherwise the answer without the proxy's credentials, since not every proxy signs its pages.
func (p *proxy) screen(resp response) (response, error) {
	if isProxysOwn(resp) {
		return response{}, &stepError{stepForward, p.refusal(resp, false)}
	}
	if p.masks == nil {
		return resp, nil
	}
	// The start of a value is not looked for, or a receiver could guess the credentials byte by byte
	// from what is masked. The word at a cut is dropped whatever it is.
	if resp.truncated {
		const longestWord = 512
		resp.body = resp.body[:max(bytes.LastIndexAny(resp.body, " \n")+1, len(resp.body)-longestWord)]
	}
	resp.body = p.masks.hideFrom(distinctive, resp.body, false)
	for _, values := range resp.header {
		for i, value := range values {
			values[i] = string(p.masks.hideFrom(distinctive, []byte(value[:min(len(value), 2*keptBytes)]), false))
		}
	}
	return resp, nil
}

// isProxysOwn tells a proxy's page from a receiver's answer by what a proxy adds to each. A page
// from a proxy on the receiver's side has passed ours too, and has one more entry in Via.
func isProxysOwn(resp response) bool {
	hops := len(resp.header["Via"])
	for _, value := range resp.header["Via"] {
		hops += strings.Count(value, ",")
	}
	has := func(name string) bool { return resp.header[name] != nil }
	if resp.status == http.StatusProxyAuthRequired {
		// Proxy-Authenticate is for one hop, so a proxy takes it out of a receiver's answer.
		return has("Proxy-Authenticate") || !slices.ContainsFunc([]string{"Via", "X-Cache", "Cache-Status"}, has)
	}
	return resp.status >= http.StatusBadRequest && (has("X-Squid-Error") && hops <= 1 ||
		hops == 0 && (has("X-Smokescreen-Error") || strings.Contains(resp.header.Get("Proxy-Status"), "error=")))
}

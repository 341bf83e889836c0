package attempt

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

func (e *Endpoint) describeStatus(resp response) (code, message string) {
	answered := "the receiver answered " + statusText(resp.status)
	switch {
	case resp.status/100 == 3:
		return "REDIRECT", answered + e.redirectTarget(resp.header.Get("Location")) +
			"; redirects are not followed, so register the final URL"
	case resp.status == http.StatusGone:
		return "GONE", answered + ", which asks for no more deliveries; make the subscription active again once it answers 2xx"
	}
	return "HTTP_STATUS", answered + "; " + statusAdvice(resp.status, e.method)
}

// redirectTarget gives the origin alone: the rest of a Location often repeats a secret path or query.
func (e *Endpoint) redirectTarget(location string) string {
	const longest = 300
	// Masking comes first, because the parser would take the start of a value for the host.
	u, err := url.Parse(e.show(location, 1))
	if err != nil || u.Host == "" || len(u.Scheme+u.Host) > longest {
		return " (see its Location header)"
	}
	origin := url.URL{Scheme: u.Scheme, Host: u.Host}
	return " to " + origin.String() + " (see its Location header)"
}

func statusAdvice(status int, method string) string {
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return "check its signing secret and credentials, and that no login, CSRF check or firewall covers this path"
	case http.StatusNotFound:
		return "check the URL's path"
	case http.StatusMethodNotAllowed:
		return "it must accept " + method + " at this path"
	case http.StatusRequestEntityTooLarge:
		return "raise its limit on the size of a request body"
	case http.StatusUnsupportedMediaType:
		return "it must accept application/json, or the subscription's headers must set the Content-Type that it wants"
	case http.StatusTooManyRequests:
		return "lower rate_limit_per_second or max_in_flight, or raise the receiver's limit"
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return "its application is down, overloaded or too slow for the proxy in front of it"
	}
	return "only 2xx counts as delivered, so look for the cause in the response and in the receiver's log"
}

func statusText(status int) string {
	return strings.TrimSpace(strconv.Itoa(status) + " " + http.StatusText(status))
}

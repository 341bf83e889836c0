package access

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/ids"
)

const (
	requestIDHeader = "X-Request-Id"
	requestIDPrefix = "req_"
)

var forwardingHeaders = []string{"X-Forwarded-For", "X-Forwarded-Proto", "X-Forwarded-Host", "Forwarded", "X-Real-Ip"}

// RequestID returns the X-Request-ID of the response, and sets a new one if it has none.
func RequestID(w http.ResponseWriter) string {
	header := w.Header()
	if len(header[requestIDHeader]) == 0 {
		header[requestIDHeader] = []string{ids.Format(requestIDPrefix, ids.NewLong())}
	}
	return header[requestIDHeader][0]
}

// RequireHTTPS returns HTTPS_REQUIRED if r may have crossed a network in the clear.
func (s *Service) RequireHTTPS(r *http.Request) error {
	if s.cfg.AllowHTTP || s.overHTTPS(r) {
		return nil
	}
	forwarded := slices.ContainsFunc(forwardingHeaders, func(name string) bool { return r.Header[name] != nil })
	if !forwarded && parseAddress(r.RemoteAddr).IsLoopback() {
		return nil
	}
	return fault.New(fault.HTTPSRequired, "use HTTPS; a proxy that ends TLS must be in SEALPOST_TRUSTED_PROXIES "+
		"and send X-Forwarded-Proto: https")
}

func (s *Service) overHTTPS(r *http.Request) bool {
	if r.TLS != nil {
		return true
	}
	// Only the last value is the trusted proxy's own word.
	protocols := strings.Join(r.Header["X-Forwarded-Proto"], ",")
	return fold(protocols[strings.LastIndexByte(protocols, ',')+1:]) == "https" && s.trusted(parseAddress(r.RemoteAddr))
}

// ClientAddress returns the nearest address on r's way here that is not a trusted proxy.
func (s *Service) ClientAddress(r *http.Request) netip.Addr {
	address := parseAddress(r.RemoteAddr)
	if !s.trusted(address) {
		return address
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		previous := parseAddress(strings.TrimSpace(hop))
		if !previous.IsValid() {
			break
		}
		if address = previous; !s.trusted(address) {
			break
		}
	}
	return address
}

func (s *Service) trusted(address netip.Addr) bool {
	return slices.ContainsFunc(s.cfg.TrustedProxies, func(network netip.Prefix) bool { return network.Contains(address) })
}

// parseAddress reads an address with or without a port. It returns the zero Addr for anything else.
func parseAddress(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	return address.Unmap().WithZone("")
}

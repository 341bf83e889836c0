package netguard

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

// Destination is a receiver's URL, taken apart for sending.
type Destination struct {
	URL    *url.URL
	Secure bool
	// Host is an address without brackets, or a name in lower-case ASCII.
	Host string
	Port uint16
	// Authority is the value of the Host header.
	Authority string
	// RequestURI is the path and query as registered. Only bytes that a request line cannot
	// carry are escaped.
	RequestURI string
}

// CheckURL judges a URL that is about to be saved, as far as that can be done without DNS.
// The error is a sentence for the tenant and holds nothing from the credentials, path or query.
func (g *Guard) CheckURL(tenant, raw string) (*url.URL, error) {
	// This is no part of ParseDestination, because a URL that is stored already must keep sending.
	if splitsCredentials(raw) {
		return nil, errSplitCredentials
	}
	to, err := ParseDestination(raw)
	if err != nil {
		return nil, err
	}
	if addr, err := netip.ParseAddr(to.Host); err == nil {
		if _, err := g.literal(tenant, to, addr); err != nil {
			return nil, err
		}
	} else if err := g.judgeName(tenant, to); err != nil {
		return nil, err
	}
	return to.URL, nil
}

// ParseDestination checks a URL's form, but not where it leads. Its errors are like CheckURL's.
func ParseDestination(raw string) (Destination, error) {
	raw = strings.TrimSpace(raw)
	scheme, rest, _ := strings.Cut(raw, "://")
	to := Destination{Secure: strings.EqualFold(scheme, "https")}
	if !to.Secure && !strings.EqualFold(scheme, "http") {
		return to, errors.New("must start with https://, as in https://example.com/webhooks")
	}
	if strings.ContainsFunc(raw, unicode.IsControl) {
		return to, errors.New("has a line break or a control character in it")
	}
	var err error
	if to.URL, err = url.Parse(raw); err != nil {
		// The parser's own message quotes the URL.
		return to, errors.New("is not a valid URL; check the host and port, and percent-encode " +
			"special characters in the credentials and a literal % in the path")
	}
	if to.Host, err = asciiHost(to.URL); err != nil {
		return to, err
	}

	to.Authority, to.Port = to.Host, 80
	if to.Secure {
		to.Port = 443
	}
	if strings.Contains(to.Host, ":") {
		to.Authority = "[" + to.Host + "]"
	}
	if text := to.URL.Port(); text != "" {
		port, err := strconv.ParseUint(text, 10, 16)
		if err != nil || port == 0 {
			return to, errors.New("has a port outside 1 to 65535")
		}
		to.Port, to.Authority = uint16(port), to.Authority+":"+text
	}
	to.RequestURI = requestURI(rest)
	return to, nil
}

// lookupProfile is how browsers map names, which leaves room for the underscores in container names.
var lookupProfile = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.StrictDomainName(false), idna.CheckHyphens(false))

var (
	hostName = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?$`)
	// Some resolvers read a name that ends in a number, such as 0x7f.1, as an IPv4 address.
	endsInNumber = regexp.MustCompile(`(^|\.)(\d+|0x[0-9a-f]*)\.?$`)
)

func asciiHost(u *url.URL) (string, error) {
	const maxName = 254
	host := u.Hostname()
	if host == "" {
		return "", errors.New("has no host; it looks like https://example.com/webhooks")
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		if addr.Zone() != "" || addr.Is6() != strings.HasPrefix(u.Host, "[") {
			return "", errors.New("must write an IPv6 address in brackets and without a zone")
		}
		return strings.ToLower(host), nil
	}
	name, err := lookupProfile.ToASCII(host)
	switch {
	case err != nil || len(name) > maxName || !hostName.MatchString(name):
		return "", errors.New("has a host that is not a valid name or address")
	case endsInNumber.MatchString(name):
		return "", errors.New("must write an IPv4 address as four decimal numbers without leading zeros")
	}
	return name, nil
}

// requestURI works on the text after "://", because url.URL would rewrite some escapes.
func requestURI(rest string) string {
	rest, _, _ = strings.Cut(rest, "#")
	start := strings.IndexAny(rest, "/?")
	if start < 0 {
		return "/"
	}
	var uri []byte
	if rest[start] == '?' {
		uri = append(uri, '/')
	}
	for _, c := range []byte(rest[start:]) {
		if c <= ' ' || c > '~' {
			uri = fmt.Appendf(uri, "%%%02X", c)
		} else {
			uri = append(uri, c)
		}
	}
	return string(uri)
}

// StrictRequestURI is RequestURI with the other bytes escaped that RFC 3986 allows in neither a path
// nor a query, such as | and a % that starts no escape. Some servers refuse those.
func (to Destination) StrictRequestURI() string {
	return notStrict.ReplaceAllStringFunc(to.RequestURI, func(found string) string {
		if len(found) > 1 {
			return found
		}
		return fmt.Sprintf("%%%02X", found[0])
	})
}

// notStrict matches a whole escape too, so that its % is passed over.
var notStrict = regexp.MustCompile(`%[[:xdigit:]]{2}|[%"<>\\^{|}\[\]\x60]`)

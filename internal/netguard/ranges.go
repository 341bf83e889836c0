package netguard

import "net/netip"

type specialRange struct {
	network netip.Prefix
	kind    string
}

func special(cidr, kind string) specialRange { return specialRange{netip.MustParsePrefix(cidr), kind} }

// specialRanges follows IANA's registries of special-purpose addresses. IPv6 outside globalUnicast
// is refused whether or not it is listed; those entries only give it a better name.
var specialRanges = []specialRange{
	special("0.0.0.0/8", "an unspecified"),
	special("10.0.0.0/8", "a private"),
	special("100.64.0.0/10", "a carrier-grade NAT"),
	special("127.0.0.0/8", "a loopback"),
	special("168.63.129.16/32", "a cloud platform's internal"), // Azure, from inside every machine
	special("169.254.0.0/16", "a link-local"),
	special("172.16.0.0/12", "a private"),
	special("192.0.0.0/24", "a reserved"),
	special("192.0.2.0/24", "a documentation"),
	special("192.88.99.0/24", "a 6to4 relay"),
	special("192.168.0.0/16", "a private"),
	special("198.18.0.0/15", "a benchmarking"),
	special("198.51.100.0/24", "a documentation"),
	special("203.0.113.0/24", "a documentation"),
	special("224.0.0.0/4", "a multicast"),
	special("240.0.0.0/4", "a reserved"),

	special("::/128", "an unspecified"),
	special("::1/128", "a loopback"),
	special("2001::/23", "a reserved"), // Teredo among them
	special("2001:db8::/32", "a documentation"),
	special("2002::/16", "a 6to4"),
	special("3fff::/20", "a documentation"),
	special("fc00::/7", "a private"),
	special("fe80::/10", "a link-local"),
	special("ff00::/8", "a multicast"),
}

var (
	globalUnicast = netip.MustParsePrefix("2000::/3")
	nat64         = netip.MustParsePrefix("64:ff9b::/96")
)

// specialKind describes an address that is not public, as in "a private", and is empty otherwise.
func specialKind(addr netip.Addr) string {
	if nat64.Contains(addr) {
		// An IPv6-only network reaches all of IPv4 this way, so the address inside decides.
		raw := addr.As16()
		addr = netip.AddrFrom4([4]byte(raw[12:]))
	}
	for _, r := range specialRanges {
		if r.network.Contains(addr) {
			return r.kind
		}
	}
	if !addr.Is4() && !globalUnicast.Contains(addr) {
		return "a reserved"
	}
	return ""
}

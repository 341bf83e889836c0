package netguard

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// HostList is a set of names and networks, as in NO_PROXY. The zero value is empty.
type HostList struct {
	all      bool
	domains  []string
	networks []netip.Prefix
}

// ParseHostList reads entries such as hooks.example.com, .example.com, 10.0.0.5, 10.1.0.0/16 and *.
// A name stands for itself and all below it, with or without a leading "." or "*.". Empty entries
// are skipped, and the error names the first that cannot be read.
func ParseHostList(entries []string) (HostList, error) {
	var l HostList
	for _, entry := range entries {
		if entry = strings.TrimSpace(entry); entry == "" || entry == "*" {
			l.all = l.all || entry == "*"
			continue
		}
		if network, err := ParseNetwork(strings.TrimSuffix(strings.TrimPrefix(entry, "["), "]")); err == nil {
			l.networks = append(l.networks, network)
			continue
		}
		domain := strings.TrimPrefix(strings.TrimPrefix(entry, "*."), ".")
		name, err := asciiHost(&url.URL{Host: domain})
		if _, notAddress := netip.ParseAddr(name); err != nil || notAddress == nil || strings.Contains(domain, ":") {
			// A proxy's URL may have been pasted here, with its password.
			if at := strings.LastIndexByte(entry, '@'); at >= 0 {
				entry = "…" + entry[at:]
			}
			return HostList{}, fmt.Errorf("%q is not a host, domain or network; "+
				"write it like hooks.example.com, .example.com or 10.1.0.0/16, without a scheme or port", entry)
		}
		l.domains = append(l.domains, strings.TrimSuffix(name, "."))
	}
	return l, nil
}

// HasName reports whether the list covers a Destination's Host by name.
func (l HostList) HasName(host string) bool {
	host = strings.TrimSuffix(host, ".")
	return l.all || slices.ContainsFunc(l.domains, func(domain string) bool {
		below, found := strings.CutSuffix(host, domain)
		return found && (below == "" || strings.HasSuffix(below, "."))
	})
}

// HasAddr reports whether the address is in one of the list's networks.
func (l HostList) HasAddr(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(l.networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}

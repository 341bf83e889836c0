// Package netguard keeps tenants from aiming deliveries at the operator's own network. A URL is
// checked when it is saved, and every address is judged again just before it is dialled.
package netguard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// Resolver looks up host names. *net.Resolver is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Dialer opens connections. *net.Dialer is one.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// Config is a policy. The zero value allows HTTPS to public addresses.
type Config struct {
	// AllowNetworks opens networks that are not public: "CIDR" to all, "tenant=CIDR" to one tenant.
	// Plain HTTP may be sent to them.
	AllowNetworks []string
	// AllowHTTP permits plain HTTP to public addresses too.
	AllowHTTP bool
	// Resolver and Dialer are the real ones when nil.
	Resolver Resolver
	Dialer   Dialer
}

// Guard applies a policy. It is safe for concurrent use.
type Guard struct {
	forAll    []netip.Prefix
	forTenant map[string][]netip.Prefix
	allowHTTP bool
	resolver  Resolver
	dialer    Dialer
}

// New returns the guard for a policy, or an error that names the entry it cannot read.
func New(cfg Config) (*Guard, error) {
	g := &Guard{forTenant: map[string][]netip.Prefix{}, allowHTTP: cfg.AllowHTTP, resolver: cfg.Resolver, dialer: cfg.Dialer}
	if g.resolver == nil {
		g.resolver = net.DefaultResolver
	}
	if g.dialer == nil {
		g.dialer = &net.Dialer{}
	}
	for _, entry := range cfg.AllowNetworks {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		tenant, text, scoped := strings.Cut(entry, "=")
		if !scoped {
			text = entry
		}
		network, err := ParseNetwork(text)
		tenant = strings.TrimSpace(tenant)
		switch {
		case err != nil || tenant == "":
			return nil, fmt.Errorf("%q is not a network; write it like 10.1.0.0/16 or acme=10.1.0.0/16", entry)
		case scoped:
			g.forTenant[tenant] = append(g.forTenant[tenant], network)
		default:
			g.forAll = append(g.forAll, network)
		}
	}
	return g, nil
}

// ParseNetwork reads a CIDR, or a single address as the network of that address alone.
func ParseNetwork(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%q is not a network; write it like 10.1.0.0/16", text)
	}
	const mappedBits = 96
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network.Masked(), nil
}

// Class is equal for tenants that may reach the same addresses, and so may share connections.
func (g *Guard) Class(tenant string) string {
	if _, special := g.forTenant[tenant]; special {
		return tenant
	}
	return ""
}

// Dialer returns the dialer for addresses that Resolve returned, and for the operator's proxy.
func (g *Guard) Dialer() Dialer { return g.dialer }

// Refusal is the error for a destination that the policy forbids. Its text names the setting
// that would allow it.
type Refusal struct{ reason string }

func (r *Refusal) Error() string { return r.reason }

// ErrNoAddress means that a name exists but has no address.
var ErrNoAddress = errors.New("the name has no address")

// Resolve returns the addresses of the destination that the tenant may connect to now, or a
// *Refusal if it has only others. Dial these, never the name: its answer may change.
func (g *Guard) Resolve(ctx context.Context, tenant string, to Destination) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(to.Host); err == nil {
		return g.literal(tenant, to, addr)
	}
	answers, err := g.resolver.LookupNetIP(ctx, "ip", to.Host)
	if err != nil {
		return nil, err
	}
	return g.usable(tenant, to, answers)
}

// JudgeWithoutDNS judges a destination whose name a proxy will look up. It returns the addresses of
// a literal or a localhost name, as Resolve would, and none for any other name.
func (g *Guard) JudgeWithoutDNS(tenant string, to Destination) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(to.Host); err == nil {
		return g.literal(tenant, to, addr)
	}
	if isLocalhost(to.Host) {
		return g.usable(tenant, to, []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()})
	}
	return nil, g.judgeName(tenant, to)
}

// isLocalhost knows the names of RFC 6761, and those that common hosts files give to loopback.
func isLocalhost(name string) bool {
	name = strings.TrimSuffix(name, ".")
	return strings.HasSuffix(name, ".localhost") || slices.Contains([]string{
		"localhost", "localhost.localdomain", "localhost4", "localhost4.localdomain4", "localhost6", "localhost6.localdomain6",
		"ip6-localhost", "ip6-loopback",
	}, name)
}

// judgeName refuses plain HTTP to a name if no address of it could be allowed.
func (g *Guard) judgeName(tenant string, to Destination) error {
	if !to.Secure && !g.allowHTTP && len(g.forAll)+len(g.forTenant[tenant]) == 0 {
		return &Refusal{httpsAdvice}
	}
	return nil
}

func (g *Guard) literal(tenant string, to Destination, addr netip.Addr) ([]netip.Addr, error) {
	if err := g.judge(tenant, addr, to.Secure, to.Host+" is"); err != nil {
		return nil, err
	}
	return []netip.Addr{addr.Unmap()}, nil
}

func (g *Guard) usable(tenant string, to Destination, answers []netip.Addr) ([]netip.Addr, error) {
	var usable []netip.Addr
	refusal := ErrNoAddress
	for _, addr := range answers {
		// The address is left out of the refusal, or a tenant could read internal DNS through it.
		if err := g.judge(tenant, addr, to.Secure, to.Host+" resolves to"); err != nil {
			refusal = err
		} else if addr = addr.Unmap(); !slices.Contains(usable, addr) {
			usable = append(usable, addr)
		}
	}
	if len(usable) == 0 {
		return nil, refusal
	}
	return usable, nil
}

func (g *Guard) judge(tenant string, addr netip.Addr, secure bool, subject string) error {
	addr = addr.Unmap().WithZone("")
	holds := func(network netip.Prefix) bool { return network.Contains(addr) }
	if slices.ContainsFunc(g.forAll, holds) || slices.ContainsFunc(g.forTenant[tenant], holds) {
		return nil
	}
	if kind := specialKind(addr); kind != "" {
		return &Refusal{subject + " " + kind + " address; the operator can allow it with " + networksSetting}
	}
	if !secure && !g.allowHTTP {
		return &Refusal{subject + " a public address, so " + httpsAdvice}
	}
	return nil
}

const (
	networksSetting = "--allow-networks (SEALPOST_ALLOW_NETWORKS)"
	httpsAdvice     = "the URL must use https; the operator can allow http with " + networksSetting +
		" or --allow-http-receivers (SEALPOST_ALLOW_HTTP_RECEIVERS)"
)

package netguard_test

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/netguard"
)

// answers is a resolver that gives the same addresses for every name. No test here dials.
type answers []string

func (a answers) LookupNetIP(context.Context, string, string) (addrs []netip.Addr, _ error) {
	for _, text := range a {
		addrs = append(addrs, netip.MustParseAddr(text))
	}
	return addrs, nil
}

func newGuard(t *testing.T, cfg netguard.Config) *netguard.Guard {
	t.Helper()
	guard, err := netguard.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return guard
}

func resolve(t *testing.T, cfg netguard.Config, tenant, url string) ([]netip.Addr, error) {
	t.Helper()
	to, err := netguard.ParseDestination(url)
	if err != nil {
		t.Fatal(err)
	}
	return newGuard(t, cfg).Resolve(t.Context(), tenant, to)
}

func literal(addr string) string {
	return "https://" + netip.AddrPortFrom(netip.MustParseAddr(addr), 443).String() + "/h"
}

func TestSpecialAddressesAreRefusedAsLiteralsAndAsAnswers(t *testing.T) {
	for addr := range strings.FieldsSeq(`0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.9.9.9
		168.63.129.16 169.254.1.1 172.16.0.1 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1
		198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
		:: ::1 ::a00:1 ::ffff:10.0.0.1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1 100::1 2001::1 2001:2::1 2001:db8::1
		2002:a00:1::1 3fff::1 5f00::1 fc00::1 fd00::1 fe80::1 fec0::1 ff02::1`) {
		_, saveErr := newGuard(t, netguard.Config{}).CheckURL("acme", literal(addr))
		_, literalErr := resolve(t, netguard.Config{}, "acme", literal(addr))
		_, answerErr := resolve(t, netguard.Config{Resolver: answers{addr}}, "acme", "https://receiver.test/h")
		for _, err := range []error{saveErr, literalErr, answerErr} {
			if _, ok := errors.AsType[*netguard.Refusal](err); !ok || !strings.Contains(err.Error(), "--allow-networks") {
				t.Errorf("%s: got %v, want a refusal that names the setting", addr, err)
			}
		}
		if answerErr != nil && strings.Contains(answerErr.Error(), addr) {
			t.Errorf("the refusal reveals what the name resolves to: %v", answerErr)
		}
	}
}

func TestPublicAddressesBesideSpecialRangesAreAccepted(t *testing.T) {
	for addr := range strings.FieldsSeq(`1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0
		192.0.1.1 198.20.0.0 223.255.255.255 ::ffff:11.0.0.1 64:ff9b::b00:1 2001:200::1 2a00::1`) {
		if _, err := newGuard(t, netguard.Config{}).CheckURL("acme", literal(addr)); err != nil {
			t.Errorf("%s: %v", addr, err)
		}
	}
}

func TestOnlyTheGoodAddressesOfANameAreUsed(t *testing.T) {
	got, err := resolve(t, netguard.Config{Resolver: answers{"10.0.0.1", "::ffff:11.0.0.1", "fe80::1%eth0"}}, "acme", "https://mixed.test")
	if want := []netip.Addr{netip.MustParseAddr("11.0.0.1")}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestANetworkOpenedToOneTenantStaysClosedToOthers(t *testing.T) {
	guard := newGuard(t, netguard.Config{AllowNetworks: []string{" acme = 10.1.2.3/16", "192.168.0.7", "::ffff:172.16.0.0/108", ""}})
	for _, c := range []struct {
		tenant, url string
		allowed     bool
	}{
		{"acme", "http://10.1.9.9/h", true},
		{"acme", "http://[::ffff:10.1.9.9]/h", true},
		{"acme", "https://10.2.0.1/h", false},
		{"other", "https://10.1.9.9/h", false},
		{"other", "http://192.168.0.7/h", true},
		{"other", "https://192.168.0.8/h", false},
		{"other", "http://172.20.0.1/h", true},
	} {
		if _, err := guard.CheckURL(c.tenant, c.url); (err == nil) != c.allowed {
			t.Errorf("%+v: %v", c, err)
		}
	}
	if guard.Class("acme") == guard.Class("other") || guard.Class("other") != guard.Class("third") {
		t.Error("only tenants with the same networks may share connections")
	}
}

func TestPlainHTTPNeedsAnAllowedNetworkOrTheSetting(t *testing.T) {
	if _, err := newGuard(t, netguard.Config{}).CheckURL("acme", "http://receiver.test/h"); err == nil {
		t.Error("a name was accepted although no address of it could be allowed")
	}
	cfg := netguard.Config{AllowNetworks: []string{"10.0.0.0/8"}, Resolver: answers{"11.0.0.1"}}
	if _, err := resolve(t, cfg, "acme", "http://receiver.test/h"); err == nil || !strings.Contains(err.Error(), "--allow-http-receivers") {
		t.Errorf("plain HTTP to a public address: %v", err)
	}
	cfg.AllowHTTP = true
	if _, err := resolve(t, cfg, "acme", "http://receiver.test/h"); err != nil {
		t.Error(err)
	}
	if _, err := resolve(t, cfg, "acme", "http://192.168.0.1/h"); err == nil {
		t.Error("allowing plain HTTP opened a private network")
	}
}

func TestABadNetworkIsNamed(t *testing.T) {
	for _, entry := range []string{"lan", "10.0.0.0/33", "=10.0.0.0/8", "acme="} {
		if _, err := netguard.New(netguard.Config{AllowNetworks: []string{entry}}); err == nil || !strings.Contains(err.Error(), entry) {
			t.Errorf("%q: %v", entry, err)
		}
	}
}

func TestGoodURLsAreRequestedAsRegistered(t *testing.T) {
	for _, c := range []struct{ url, authority, uri string }{
		{"http://my_app_1:8080/h", "my_app_1:8080", "/h"},
		{"https://Bücher.test/h", "xn--bcher-kva.test", "/h"},
		{"https://r3---edge.test./h", "r3---edge.test.", "/h"},
		{"  HTTPS://user:p%40ss@[2A00::1]:8443?a=1#top\n", "[2a00::1]:8443", "/?a=1"},
		{"https://a.test", "a.test", "/"},
		{"https://a.test//a/../b%2fc%7E/{x}|?b=2&a=%zz+1;&", "a.test", "//a/../b%2fc%7E/{x}|?b=2&a=%zz+1;&"},
		{"https://a.test/a%2Fb/ü x?q=é y", "a.test", "/a%2Fb/%C3%BC%20x?q=%C3%A9%20y"},
		{"https://a.test/h?", "a.test", "/h?"},
		{"https://a.test/@me?to=a@b", "a.test", "/@me?to=a@b"},
	} {
		to, err := netguard.ParseDestination(c.url)
		if err != nil || to.Authority != c.authority || to.RequestURI != c.uri {
			t.Errorf("%q: got %q %q, %v", c.url, to.Authority, to.RequestURI, err)
		}
	}
}

func TestBadURLsAreRefusedWithoutQuotingThem(t *testing.T) {
	guard := newGuard(t, netguard.Config{AllowNetworks: []string{"0.0.0.0/0", "::/0"}})
	for _, url := range []string{
		"", "a.test/CANARY", "ftp://a.test/?CANARY", "https:a.test", "https:///CANARY", "https://u:CANARY@/h",
		"https://u:CANARY/x@a.test/h", "https://a.test:0/?CANARY", "https://a.test:65536/?CANARY", "https://a.test/%zz?CANARY",
		"https://a.test/h\r\nX: CANARY", "https://a b.test/?CANARY", "https://a..test/", "https://[fe80::1%25eth0]/", "https://::1/",
		"https://2130706433/", "https://0x7f000001/", "https://127.1/", "https://0177.0.0.1/", "https://127.0.0.1./", "https://１２７.０.０.１/",
		"https://" + strings.Repeat("a", 64) + ".test/",
	} {
		if _, err := guard.CheckURL("acme", url); err == nil || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%q: %v", url, err)
		}
	}
}

func FuzzDestinationFitsARequestLine(f *testing.F) {
	f.Add("https://u:p@bücher.test:1/a b?c#d")
	f.Fuzz(func(t *testing.T, raw string) {
		to, err := netguard.ParseDestination(raw)
		unfit := func(r rune) bool { return r <= ' ' || r > '~' }
		if err == nil && (to.RequestURI[0] != '/' || strings.ContainsFunc(to.Authority+to.RequestURI, unfit)) {
			t.Errorf("%q gives %q %q", raw, to.Authority, to.RequestURI)
		}
	})
}

package netguard_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/netguard"
)

func TestAHostListCoversDomainsAndNetworks(t *testing.T) {
	list, err := netguard.ParseHostList([]string{" A.test ", ".b.test", "*.c.test.", "bücher.test", "app", "10.1.0.0/16", "11.0.0.1", "[2a00::1]", ""})
	if err != nil {
		t.Fatal(err)
	}
	for host, want := range map[string]bool{
		"a.test": true, "x.y.a.test.": true, "b.test": true, "x.c.test": true, "xn--bcher-kva.test": true, "app": true,
		"nota.test": false, "a.test.x": false, "test": false,
		"10.1.2.3": true, "::ffff:11.0.0.1": true, "2a00::1": true, "10.2.0.1": false,
	} {
		addr, _ := netip.ParseAddr(host)
		if got := list.HasName(host) || list.HasAddr(addr); got != want {
			t.Errorf("%s: got %v", host, got)
		}
	}
	if all, _ := netguard.ParseHostList([]string{"*"}); !all.HasName("10.0.0.1") || new(netguard.HostList).HasName("a.test") {
		t.Error("* should cover every host, and the zero list none")
	}
}

func TestABadHostListEntryIsNamed(t *testing.T) {
	for _, entry := range []string{"10.0.0.0/33", "10.0.0", "10.*", "a.test:80", "https://a.test", "a b", "a.*.test", ".", ".10.0.0.1", "http://u:CANARY@a.test"} {
		_, err := netguard.ParseHostList([]string{"ok.test", entry})
		if err == nil || !strings.Contains(err.Error(), strings.TrimPrefix(entry, "http://u:CANARY")) || strings.Contains(err.Error(), "CANARY") {
			t.Errorf("%q: %v", entry, err)
		}
	}
}

func TestWithoutDNSLiteralsAndLocalhostAreStillJudged(t *testing.T) {
	guard := newGuard(t, netguard.Config{AllowNetworks: []string{"acme=127.0.0.0/8"}})
	for url, allowed := range map[string][2]bool{ // for acme, and for another tenant
		"https://a.test": {true, true}, "http://a.test": {true, false}, "https://11.0.0.1": {true, true}, "http://11.0.0.1": {},
		"https://10.0.0.1": {}, "https://[::1]": {}, "https://LOCALHOST.": {true, false}, "https://a.localhost": {true, false},
		"https://ip6-localhost": {true, false}, "https://localhost.a.test": {true, true},
	} {
		to, _ := netguard.ParseDestination(url)
		for i, tenant := range []string{"acme", "other"} {
			if _, err := guard.JudgeWithoutDNS(tenant, to); (err == nil) != allowed[i] {
				t.Errorf("%s for %s: %v", url, tenant, err)
			}
		}
	}
}

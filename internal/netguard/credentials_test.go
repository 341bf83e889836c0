package netguard_test

import (
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/netguard"
)

func TestAPasswordThatWouldBeReadAsHostAndPathIsRefused(t *testing.T) {
	guard := newGuard(t, netguard.Config{})
	for _, start := range []string{
		"hook:2024", "hook:443", "hook:", "hook:99999", "hook:CANARY", ":2024", "CANARY", "CAN+ARY", "12345", "",
		"john.doe:2024", "CANARY.CANARY", "ann@corp.test:2024", "first.name:2024", "hook:p@CANARY",
	} {
		for _, separator := range []string{"#", "/", "?", `\`} {
			for _, host := range []string{"receiver.test/h", "receiver.test:8443", "11.0.0.1/h?a=b@c.test", "[2a00::1]/h"} {
				url := "https://" + start + separator + "CANARY@" + host
				_, err := guard.CheckURL("acme", url)
				if err == nil || !strings.Contains(err.Error(), "percent-encode") || strings.Contains(strings.ToUpper(err.Error()), "CANARY") {
					t.Errorf("%s: %v", url, err)
				}
			}
		}
	}
	for url := range strings.FieldsSeq(`https://hook:2024/@receiver.test/h https://hook:2024/a/b+c==@receiver.test
		https://hook:2024/a?b=c@receiver.test/h https://hook:2024?a=b@receiver.test https://hook:2024/a@b@receiver.test/h
		https://hook:2024#a@receiver/h https://hook:2024/a@receiver https://to.ken.test#a@receiver.test https://hook:1/a#b@bücher.test`) {
		if _, err := guard.CheckURL("acme", url); err == nil || !strings.Contains(err.Error(), "percent-encode") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestAnAtSignInThePathOrQueryIsAccepted(t *testing.T) {
	guard := newGuard(t, netguard.Config{AllowNetworks: []string{"127.0.0.0/8"}})
	for url := range strings.FieldsSeq(`https://medium.test/@me https://h.test:8443/u?mail=a@b.test https://h.test?mail=a@b.test
		https://h.test/a@b.test/h https://h.test:8443/a@b.test/h https://h.test:9001/users/a@b.test/h https://h.test:9001/a@b.test
		https://example.com/webhookb2/1f-2e@3d-4c/IncomingWebhook/5b https://example.co.uk/a@b.test/h https://example.co.za/a@b.test/h
		https://u:p%2Fq@h.test/x@y https://u:p@q@h.test/h https://h.test/h#a@b.test https://h.test:9001?mail=a@b.test
		http://127.0.0.1:40123/a@b.test/h http://localhost:3001/a@b.test/h http://app:8080/@me http://app:8080/@scope/name
		http://app:8080/u?x=1&mail=a@b.test http://app/pkg@1.2.3/h http://app:8080/a%40b.test/h https://hook:2024%23Secret@receiver.test/h`) {
		if _, err := guard.CheckURL("acme", url); err != nil {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestAStoredURLThatCouldNotBeSavedAgainIsStillRead(t *testing.T) {
	to, err := netguard.ParseDestination("http://app:8080/users/a@b.test/h")
	if err != nil || to.Authority != "app:8080" || to.RequestURI != "/users/a@b.test/h" {
		t.Errorf("got %+v, %v", to, err)
	}
}

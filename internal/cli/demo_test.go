package cli

import (
	"net/http"
	"testing"

	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify/verifytest"
)

func TestTheBuiltInReceiverNeedsBothSignaturesUnderItsBrand(t *testing.T) {
	show, secret := &demo{brand: "Acme"}, signing.GenerateSecret()
	url, _, err := show.startReceiver(secret)
	if err != nil {
		t.Fatal(err)
	}
	defer show.close()
	for without, want := range map[string]int{"X-Acme-Signature": 401, "webhook-signature": 401, "X-Acme-Attempt": 204} {
		request := verifytest.Sender{Secrets: []string{secret.Text()}, Brand: "Acme"}.NewRequest(url, verifytest.Body("demo.hello", 1))
		request.Header.Del(without)
		answer, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		answer.Body.Close()
		if answer.StatusCode != want {
			t.Errorf("without %s: status %d, want %d", without, answer.StatusCode, want)
		}
	}
}

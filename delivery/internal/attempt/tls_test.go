package attempt_test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/sealpost/sealpost/delivery/internal/attempt"
	"github.com/sealpost/sealpost/internal/netguard"
	"github.com/sealpost/sealpost/internal/testkit"
)

func tellResumption(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Connection", "close")
	fmt.Fprint(w, r.TLS.DidResume)
}

func TestASessionIsResumedOnlyByItsTenant(t *testing.T) {
	ca := newAuthority()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		url := serveTLS(t, &tls.Config{Certificates: ca.issue(), MaxVersion: version}, tellResumption)
		answer := resolveTo("127.0.0.1")
		sender := newSender(t, netguard.Config{Resolver: &answer}, attempt.Config{RootCAs: ca.roots})
		try := func(tenant string) attempt.Result {
			return send(t, endpointOf(t, sender, attempt.Target{Tenant: tenant, URL: url}), message("{}"))
		}
		if got := fmt.Sprintf("%s %s %s %s", try("a").Body, try("a").Body, try("b").Body, try("a").Body); got != "false true false true" {
			t.Errorf("%s: resumed %s", tls.VersionName(version), got)
		}
		answer = resolveTo("10.0.0.1")
		wantCode(t, try("a"), "ADDRESS_NOT_ALLOWED")
	}
}

func TestAServerWithBadTicketsGetsFullHandshakes(t *testing.T) {
	ca := newAuthority()
	failing := &tls.Config{UnwrapSession: func(ticket []byte, _ tls.ConnectionState) (*tls.SessionState, error) {
		return nil, errors.New("cannot read its own ticket")
	}}
	outsize := &tls.Config{
		WrapSession: func(tls.ConnectionState, *tls.SessionState) ([]byte, error) { return make([]byte, 20000), nil },
		UnwrapSession: func([]byte, tls.ConnectionState) (*tls.SessionState, error) {
			t.Error("an outsize ticket was kept")
			return nil, nil
		},
	}
	for _, cfg := range []*tls.Config{failing, outsize} {
		cfg.Certificates = ca.issue()
		e := endpointOf(t, newSender(t, netguard.Config{}, attempt.Config{RootCAs: ca.roots}), attempt.Target{URL: serveTLS(t, cfg, tellResumption)})
		for range 3 {
			if r := send(t, e, message("{}")); string(r.Body) != "false" {
				t.Errorf("got %q, %s", r.Body, r.ErrorMessage)
			}
		}
	}
}

func TestAReceiverCannotRenegotiateWithoutEnd(t *testing.T) {
	t.Parallel()
	ca := newAuthority()
	_, receiverFile := ca.files(t.TempDir())
	target := attempt.Target{URL: "https://receiver.test:" + startNode(t, receiverFile)["endless"], Timeout: testkit.Patience}
	e := endpointOf(t, newSender(t, netguard.Config{}, attempt.Config{RootCAs: ca.roots}), target)
	wantAdvice(t, send(t, e, message("{}")), "TLS_FAILED", "kept renegotiating")
}

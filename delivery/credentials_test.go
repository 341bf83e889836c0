package delivery_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/rig"
)

func grant(tokenURL, more string) string {
	return fmt.Sprintf(`"oauth2":{"token_url":%q,"client_id":"the id","client_secret":"CANARY/secret"%s}`, tokenURL, more)
}

// issuing answers with a new token each time, which is longer than what the log keeps of an answer.
func issuing(life int) http.HandlerFunc {
	var issued atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"access_token":"CANARY-%d-%s","expires_in":"%d"}`, issued.Add(1), strings.Repeat("t", 5000), life)
	}
}

func TestOneTokenServesALaneAndA401GetsOneMore(t *testing.T) {
	r := rig.New(t)
	server := testkit.NewReceiver(t, issuing(3600))
	accepting := func(token string) http.HandlerFunc {
		return func(w http.ResponseWriter, req *http.Request) {
			if !strings.HasPrefix(req.Header.Get("Authorization"), "Bearer CANARY-"+token) {
				w.WriteHeader(http.StatusUnauthorized)
			}
			fmt.Fprint(w, req.Header.Get("Authorization"))
		}
	}
	receiver, sub := r.Receiver(accepting("1-"), grant(server.URL, `,"scopes":["a","b"],"params":{"audience":"c"}`)+`,"retry":{"initial_seconds":3600}`)
	r.PublishMany(50)
	r.Await(sub, delivery.Succeeded, 50)
	r.Change(sub, `"description":"the lane reads its settings again"`)
	testkit.Equal(t, "a ping", testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID)).Status, delivery.Succeeded)
	asked := server.Requests()
	testkit.Equal(t, "the token requests", rig.Bodies(asked)+" "+asked[0].Header.Get("Authorization"),
		"audience=c&grant_type=client_credentials&scope=a+b Basic dGhlK2lkOkNBTkFSWSUyRnNlY3JldA==")

	receiver.Answer(accepting("2-"))
	r.PublishMany(50)
	r.Await(sub, delivery.Succeeded, 101)
	testkit.Equal(t, "the token requests and failed attempts after a 401", fmt.Sprint(server.Count(), r.Rows(`attempts WHERE error_code IS NOT NULL`)), "2 0")

	receiver.Answer(accepting("none"))
	r.PublishMany(10)
	testkit.Eventually(t, "ten failures", func() bool { return r.Rows(`attempts WHERE response_status = 401`) == 10 })
	testkit.Equal(t, "the token requests for a receiver that refuses all", server.Count(), 3)
	testkit.Equal(t, "the attempts that show a token", r.Rows(`attempts WHERE position('CANARY' IN response_body || request_headers) > 0`), 0)
}

func TestATokenIsReplacedBeforeItExpires(t *testing.T) {
	r := rig.New(t)
	server := testkit.NewReceiver(t, issuing(1))
	_, sub := r.Receiver(nil, grant(server.URL, `,"style":"form"`))
	testkit.Eventually(t, "a second token", func() bool {
		testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID))
		return server.Count() > 1
	})
	testkit.Equal(t, "the form", string(server.Requests()[0].Body), "client_id=the+id&client_secret=CANARY%2Fsecret&grant_type=client_credentials")
}

func TestWithoutATokenNothingIsSentAndTheLogSaysWhy(t *testing.T) {
	r := rig.New(t)
	receiver := testkit.NewReceiver(t, nil)
	saying := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", receiver.URL)
			w.WriteHeader(status)
			fmt.Fprint(w, body)
		}
	}
	for want, answer := range map[string]http.HandlerFunc{
		`401 Unauthorized with "invalid_client: not ********\n"`: saying(401, `{"error":"invalid_client","error_description":"not CANARY%2Fsecret\n"}`),
		"307 Temporary Redirect; redirects are not followed":     saying(307, ``),
		"500 Internal Server Error; check":                       saying(500, `{"access_token":"CANARY"}`),
		"200 OK, but with no access_token":                       saying(200, `<html>CANARY`),
		"no access_token that can be sent":                       saying(200, `{"access_token":"CANARY\r\nHost: a"}`),
		"did not answer within 1s":                               testkit.Hang,
	} {
		r := r.Tenant(fmt.Sprintf("%x", want[:8]))
		timeout := map[bool]int{true: 1, false: 60}[strings.HasSuffix(want, "1s")]
		r.Subscribe(receiver.URL, grant(testkit.NewReceiver(t, answer).URL, ``)+fmt.Sprintf(`,"timeout_seconds":%d,"retry":{"initial_seconds":3600}`, timeout))
		d := r.AwaitAttempts(r.PublishJSON("a", `1`), 1)
		if e := d.Attempts[0].Error; d.Status != delivery.Pending || e.Code != "OAUTH_FAILED" || !strings.Contains(e.Message, want) || strings.Contains(fmt.Sprint(d, e), "CANARY") {
			t.Errorf("got %+v with %+v, want %q", d, e, want)
		}
	}
	testkit.Equal(t, "the requests", receiver.Count(), 0)
}

func TestNoConnectionOrSessionIsSharedBetweenIdentities(t *testing.T) {
	r, ca := rig.New(t), testkit.NewAuthority()
	var closing atomic.Bool
	url := ca.Serve(t, tls.VerifyClientCertIfGiven, func(w http.ResponseWriter, req *http.Request) {
		if closing.Load() {
			w.Header().Set("Connection", "close")
		}
		for _, certificate := range req.TLS.PeerCertificates {
			fmt.Fprint(w, certificate.Subject.CommonName)
		}
	})
	ping := func(settings testkit.Object) func() string {
		sub := r.Subscribe(url, rig.Fields(testkit.Object{"tls": settings}))
		return func() string {
			a := testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID)).Attempts[0]
			if a.Error != nil {
				return a.Error.Code
			}
			return a.ResponseBody
		}
	}
	pings := []func() string{
		ping(ca.Client("one")), ping(ca.Client("two")), ping(testkit.Object{"ca": ca.PEM}), ping(nil), ping(testkit.Object{"ca": testkit.NewAuthority().PEM}),
	}
	for round := range 4 { // first on connections that are kept, and then on sessions that are resumed
		closing.Store(round >= 2)
		var got []string
		for _, ping := range pings {
			got = append(got, ping())
		}
		testkit.Equal(t, "whom the server saw", strings.Join(got, ","), "one,two,,TLS_CERTIFICATE_UNTRUSTED,TLS_CERTIFICATE_UNTRUSTED")
	}
}

func TestATokenServerGetsTheClientCertificateAndARefusalIsNamed(t *testing.T) {
	r, ca := rig.New(t), testkit.NewAuthority()
	url := ca.Serve(t, tls.RequireAndVerifyClientCert, issuing(3600))
	sub := r.Subscribe(url, grant(url, ``)+","+rig.Fields(testkit.Object{"tls": ca.Client("one")}))
	testkit.Equal(t, "the ping", testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID)).Status, delivery.Succeeded)

	stranger := testkit.NewAuthority().Client("stranger")
	stranger["ca"] = ca.PEM
	r.Change(sub, rig.Fields(testkit.Object{"tls": stranger, "oauth2": nil}))
	if e := testkit.Must(r.Ping(r.Ctx, r.Space, sub.ID)).Attempts[0].Error; e.Code != "TLS_FAILED" || !strings.Contains(e.Message, "refused the client certificate") {
		t.Errorf("got %+v", e)
	}
}

package subscriptions

import (
	"maps"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/fault"
)

func TestAPasswordThatReadsAsHostAndPathIsNotSaved(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"url":"https://h.test:8443/u?mail=a@b.test"`))
	for _, credentials := range []string{"hook:2024#CANARY", "hook:2024/CANARY", "hook:2024?CANARY", `hook:2024\\CANARY`, "CANARY/CANARY"} {
		url := `"url":"https://` + credentials + `@receiver.test/h"`
		_, createErr := create(s, live, url)
		_, updateErr := s.Update(t.Context(), live, sub.ID, change(url))
		for _, err := range []error{createErr, updateErr} {
			if e := fault.As(err); e == nil || e.Field != "url" || !strings.Contains(e.Message, "percent-encode") || strings.Contains(e.Message, "CANARY") {
				t.Errorf("%s gave %v", url, err)
			}
		}
	}
}

func TestAStoredURLIsNotJudgedAgainWhileItStaysTheSame(t *testing.T) {
	const stored = "https://app:8443/users/a@b.test/h"
	s := newStore(t)
	for _, members := range []string{`"headers":{"X-A":"1"}`, `"url":"` + stored + `"`} {
		var r record
		r.URL = stored
		if err := s.applyDestination(live, &r, change(members)); err != nil || r.URL != stored {
			t.Errorf("%s gave %s, %v", members, r.URL, err)
		}
	}
}

func TestHeadersMayReplaceUserAgentContentTypeAndAccept(t *testing.T) {
	s := newStore(t)
	sub := must(create(s, live, `"headers":{"user-agent":"Acme/1","Content-Type":"text/plain","Accept":"text/html"}`))
	want := map[string]string{"user-agent": "Acme/1", "Content-Type": "text/plain", "Accept": "text/html"}
	if got := route(s, sub).HeaderValues; !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

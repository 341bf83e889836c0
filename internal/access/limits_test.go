package access_test

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
)

func TestTwoNodesShareAKeysMinute(t *testing.T) {
	f := start(t)
	f.plan("free")
	f.pass(20 * time.Second)
	nodes, key := []*fixture{f, f.otherNode()}, f.key(access.KeyInput{}).Secret
	for i := range 70 {
		_, quota, err := nodes[i%2].Admit(request("GET", "X-API-Key", key), access.Need{Scope: access.AnyKey})
		if quota.Limit != 60 || quota.Remaining != max(0, 59-i) || !quota.Reset.Equal(f.now().Add(40*time.Second)) {
			t.Fatalf("request %d: %+v", i+1, quota)
		}
		if i < 60 {
			f.want(err, "")
		} else if !fault.Is(err, fault.RateLimited) || fault.As(err).RetryAfter != 40*time.Second {
			t.Fatalf("request %d: %#v", i+1, err)
		}
	}
	f.want(f.admit(f.key(access.KeyInput{}).Secret), "")
	f.pass(40 * time.Second)
	f.want(f.admit(key), "")
}

func TestAHighLimitIsNeverExceededAndIsTakenInBlocks(t *testing.T) {
	f := start(t)
	nodes, key := []*fixture{f, f.otherNode()}, f.key(access.KeyInput{RateLimitPerMinute: new(5000)}).Secret
	var got map[fault.Code]int
	queries := f.queries(func() { got = parallel(6000, func(i int) error { return nodes[i%2].admit(key) }) })
	// A node whose traffic ended first still holds part of its last block.
	held := parallel(1000, func(i int) error { return nodes[i%2].admit(key) })[""]
	if got[""]+held != 5000 || held > 5000/16 || got[fault.RateLimited] != 1000+held || queries > 400 {
		t.Errorf("got %v and then %d more, with %d queries", got, held, queries)
	}
}

func TestAPlanChangeTakesEffectWithinTheMinute(t *testing.T) {
	f := start(t)
	f.plan("free")
	key := f.key(access.KeyInput{}).Secret
	passes := func(n int) int { return parallel(n, func(int) error { return f.admit(key) })[""] }
	free := passes(70)
	f.plan("pro")
	pro := passes(100)
	f.plan("free")
	if again := passes(5); free != 60 || pro != 100 || again != 0 {
		t.Errorf("passed %d, %d and %d", free, pro, again)
	}
}

func TestChangesHaveTheirOwnLimit(t *testing.T) {
	f := start(t)
	f.plan("starter")
	key := f.key(access.KeyInput{MutationLimitPerMinute: new(2)}).Secret
	change := func(scope access.Scope, limit int, code fault.Code) {
		t.Helper()
		_, quota, err := f.Admit(request("POST", "X-API-Key", key), access.Need{Scope: scope, Change: true})
		if f.want(err, code); quota.Limit != limit {
			t.Errorf("the limit shown is %d, want %d", quota.Limit, limit)
		}
	}
	change(access.KeysWrite, 300, fault.InsufficientScope)
	change(access.AnyKey, 300, "")
	change(access.AnyKey, 300, "")
	change(access.AnyKey, 2, fault.RateLimited)
	f.want(f.admit(key), "")
}

func TestAFloodOfRefusalsIsNotAllRecorded(t *testing.T) {
	f := start(t)
	key, recorded := f.key(access.KeyInput{RateLimitPerMinute: new(5)}).Secret, 0
	for range 500 {
		if c, _, _ := f.Admit(request("GET", "X-API-Key", key), access.Need{Scope: access.AnyKey}); c != nil {
			recorded++
		}
	}
	if recorded != 105 {
		t.Errorf("%d requests would be recorded, want 105", recorded)
	}
}

func TestAStaleCookieIsNoBurstButGuessedOnesAre(t *testing.T) {
	f := start(t)
	present := func(n int) error {
		return second(f.AdmitSession(request("GET", "Cookie", fmt.Sprintf("__Host-sealpost_session=sp_sess_%064x", n))))
	}
	for range 30 {
		f.want(present(0), fault.Unauthorized)
	}
	for n := 1; n < 10; n++ {
		f.want(present(n), fault.Unauthorized)
	}
	f.want(present(10), fault.RateLimited)
}

func TestAThrottledAddressKeepsItsWorkingKeys(t *testing.T) {
	f := start(t)
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	inUse, unused := f.key(access.KeyInput{}).Secret, f.key(access.KeyInput{}).Secret
	f.want(f.admit(inUse), "")
	for range 5 {
		f.want(f.admit(""), fault.Unauthorized) // no key is no guess
		f.want(f.admit("nonsense"), fault.Unauthorized)
		f.want(f.admit(unknownKey), fault.Unauthorized)
	}
	queries := f.queries(func() {
		for i := range 200 {
			f.want(f.admit(fmt.Sprintf("ak_live_%064x", i)), fault.RateLimited)
		}
	})
	if queries > 6 {
		t.Errorf("200 guesses in a second cost %d queries", queries)
	}
	f.plan("pro") // the key must be read again, and still counts as known
	f.want(f.admit(inUse), "")
	f.want(f.admit(unused), fault.RateLimited)
	f.pass(time.Second)
	f.want(f.admit(unused), "")
	elsewhere := access.Credentials{Key: unknownKey, Address: netip.MustParseAddr("203.0.113.5")}
	f.want(second(f.Authenticate(ctx, elsewhere)), fault.Unauthorized)

	go func() { f.Run(ctx); close(stopped) }()
	if alert := fmt.Sprint(<-f.deliveries.alerts); !strings.Contains(alert, "192.0.2.1") {
		t.Errorf("the alert is %s", alert)
	}
	cancel()
	<-stopped
	f.pass(time.Minute)
	f.want(f.admit(unknownKey), fault.Unauthorized)
}

func TestALimitStartsAnewAfterTheClockIsSetBack(t *testing.T) {
	f := start(t)
	key := f.key(access.KeyInput{RateLimitPerMinute: new(1)})
	f.pass(time.Hour)
	f.want(f.admit(key.Secret), "")
	f.pass(-time.Hour)
	f.want(f.admit(key.Secret), "")
	f.want(f.admit(key.Secret), fault.RateLimited)
}
